"""Merging what flags add into a config's tables. Keys such as TYPE.name say where a value belongs."""

from collections.abc import Mapping

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.cell_types import as_table, checked_fates, checked_rules, spelled_as_in

Table = Mapping[str, object] | None
_Merged = dict[str, object]


def with_rules_and_constants(
    tables: Mapping[str, object], rules: Table, constants: Table
) -> tuple[_Merged, _Merged, dict[str, _Merged]]:
    """The rules, the constants and the types."""
    all_rules = _Merged(checked_rules(tables.get("rules")))
    all_constants = as_table(tables.get("constants"), "constants")
    types = {
        name: as_table(one, f"types.{name}") for name, one in as_table(tables.get("types"), "types").items()
    }

    def of_type(owner: str) -> _Merged:
        if (name := spelled_as_in(owner, types)) not in types:
            raise unknown_name("type", name, types)
        return types[name]

    for key, formula in as_table(rules, "rules").items():
        owner, _, name = key.rpartition(".")
        if owner.endswith(".becomes"):
            own = of_type(owner.removesuffix(".becomes"))
            fates = checked_fates(own.get("becomes"), owner, types)
            own["becomes"] = {**fates, spelled_as_in(name, types): formula}
        elif owner:
            own = of_type(owner)
            own["rules"] = {**checked_rules(own.get("rules"), f"types.{owner}.rules"), name.lower(): formula}
        else:
            all_rules[name.lower()] = formula
    for key, value in as_table(constants, "constants").items():
        owner, _, name = key.rpartition(".")
        (of_type(owner) if owner else all_constants)[name] = value
    return all_rules, all_constants, types


def with_entries(table: object, additions: Table, kind: str, example: str) -> dict[str, _Merged]:
    """For variables and for fields, whose additions are keyed as NAME.KEY."""
    merged = {name: as_table(one, f"{kind}s.{name}") for name, one in as_table(table, f"{kind}s").items()}
    for key, value in as_table(additions, f"{kind}s").items():
        name, dot, field = key.partition(".")
        if not dot and not isinstance(value, Mapping):
            raise InputError(f"Say which formula of the {kind} {name} that is, as in {name}.{example}=1.")
        added = {field: value} if dot else as_table(value, f"{kind}s.{name}")
        kept = {key: text for key, text in merged.get(name, {}).items() if key.lower() not in added}
        merged[name] = kept | added
    return merged
