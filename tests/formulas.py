"""Random formulas, as text."""

from hypothesis import strategies as st


def formulas(names, max_leaves=10):
    numbers = st.sampled_from(["0", "1", "2", "3", "0.5", "1.25", ".75", "4e-1", "17"])

    def compound(parts):
        sign = st.sampled_from(["+", "-", "*", "/", "**"])
        return st.one_of(
            st.builds("{} {} {}".format, parts, sign, parts),
            st.builds("({}){}({})".format, parts, sign, parts),
            st.builds("({} {} {})".format, parts, st.sampled_from(["<", "<=", ">", ">="]), parts),
            st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "abs", "-", "+"]), parts),
            st.builds("-{}".format, parts),
            st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
            st.builds("max({}, {}, {})".format, parts, parts, parts),
        )

    return st.recursive(numbers | st.sampled_from(names), compound, max_leaves=max_leaves)
