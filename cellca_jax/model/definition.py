"""`Model`: a user's rules, constants and types."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from types import MappingProxyType

from cellca_jax.errors import InputError, unknown_name
from cellca_jax.model.cell_types import (
    CellType,
    as_table,
    checked_constants,
    checked_rules,
    checked_types,
    spelled_as_in,
)
from cellca_jax.model.formulas.parser import parse
from cellca_jax.model.formulas.tree import Name, Tree, names_in, substituted
from cellca_jax.model.formulas.typesetting import latex
from cellca_jax.model.formulas.vocabulary import DENSITY_OF_TYPE, READINGS, SENSED
from cellca_jax.model.parameters import Parameters, unit_of
from cellca_jax.model.rules import RULES

Tables = dict[str, dict[str, object]]
_NO_FILL = "a potential cannot sense how full a square is. Use density."


def reading_of(name: str) -> Tree:
    """A sensed quantity in terms of what engines tell. Any other name stays."""
    return (
        parse(SENSED[name].formula, (*READINGS, *Parameters.model_fields)) if name in SENSED else Name(name)
    )


@lru_cache(maxsize=256)
def _parsed(rule: str, title: str, text: str, own_names: tuple[str, ...]) -> Tree:
    barred = {
        name: _NO_FILL for name in SENSED if rule == "potential" and "fill" in names_in(reading_of(name))
    }
    return parse(text, (*SENSED, *own_names, *Parameters.model_fields), f"The rule {title}", barred)


def listed(values: Mapping[str, float]) -> list[str]:
    return [
        f"{name} = {value:.10g} {unit_of(name)}".strip().replace(" 1/", " /")
        for name, value in values.items()
    ]


class Model:
    """Rules as formulas, with their constants and cell types. `Model()` is the paper's model.

    Args:
        rules: A formula for any of division, growth, migration, death, switch and potential.
        constants: Numbers that formulas use by name, and that sweeps can vary.
        types: By name, a dict with any of `share`, `becomes`, `rules`, and own parameters and constants.

    Example:
        `Model(rules={"death": "fill**n"}, constants={"n": 4})`, to go with `Parameters(death_max=0.5)`.
    """

    def __init__(
        self,
        rules: Mapping[str, object] | None = None,
        constants: Mapping[str, object] | None = None,
        types: Mapping[str, object] | None = None,
    ) -> None:
        self._rules = {
            name: text for name, text in checked_rules(rules).items() if text != RULES[name].default
        }
        self._constants = checked_constants(constants)
        self._types = checked_types(types, self._constants)
        for owner in (None, *self._types):
            for rule in RULES:
                self._tree(rule, owner)

    @property
    def rules(self) -> Mapping[str, str]:
        """The formula of each rule, the defaults included. A type may have its own."""
        return MappingProxyType({name: self.formula(name) for name in RULES})

    @property
    def constants(self) -> Mapping[str, float]:
        return MappingProxyType(self._constants)

    @property
    def types(self) -> Mapping[str, Mapping[str, object]]:
        """As they were given, with numbers in the standard units."""
        return MappingProxyType({name: one.settings() for name, one in self._types.items()})

    @property
    def idle_constants(self) -> list[str]:
        """Those that no rule names."""
        trees = (self._tree(rule, owner) for rule in RULES for owner in self._types or [None])
        named = {name for tree in trees for name in names_in(tree)}
        return [name for name in self._constants if name not in named]

    def refuse_idle(self, names: Iterable[str]) -> None:
        """For names that were set or freed by hand."""
        for name in names:
            if name.rpartition(".")[2] in self.idle_constants:
                raise InputError(
                    f"No rule names the constant {name}, so it would do nothing. Use it in a rule, or drop "
                    "it."
                )

    def cell_type(self, name: str) -> CellType:
        return self._types[name]

    def sets(self, rule: str) -> bool:
        """Whether the rule is other than the default, or any type has its own."""
        return rule in self._rules or any(rule in one.rules for one in self._types.values())

    def formula(self, rule: str, type: str | None = None) -> str:
        """The text of the rule that a type follows."""
        return {**self._rules, **(self._types[type].rules if type else {})}.get(rule, RULES[rule].default)

    def title(self, rule: str, type: str | None) -> str:
        """The rule as --rule names it."""
        return f"{type}.{rule}" if type and rule in self._types[type].rules else rule

    def _tree(self, rule: str, owner: str | None) -> Tree:
        own_names = *self._constants, *(DENSITY_OF_TYPE + name for name in self._types)
        return _parsed(rule, self.title(rule, owner), self.formula(rule, owner), own_names)

    def tree(self, rule: str, type: str | None = None) -> Tree:
        """The parsed rule, with each sensed quantity in terms of what engines tell."""
        return _in_readings(self._tree(rule, type))

    def settings(self) -> Tables:
        """As plain data, laid out as in a config. `Model(**model.settings())` is the same model."""
        tables: dict[str, Mapping[str, object]] = {
            "rules": self._rules,
            "constants": self._constants,
            "types": self.types,
        }
        return {name: dict(table) for name, table in tables.items() if table}

    def replace(
        self, rules: Mapping[str, object] | None = None, constants: Mapping[str, object] | None = None
    ) -> "Model":
        """A copy with further or other rules and constants. `TYPE.name` is a type's own."""
        return model_of_tables(self.settings(), rules, constants)

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """By constant or `TYPE.name`. If shares are set, the others make up the rest, in proportion."""
        shares = {f"{name}.share": one.share for name, one in self._types.items()}
        others = {name: share for name, share in shares.items() if name not in values}
        rest = 1 - sum(values.get(name, 0) for name in shares)
        if len(others) < len(shares) and rest >= 0 and (total := sum(others.values())):
            values = {**values, **{name: round(share * rest / total, 12) for name, share in others.items()}}
        return self.replace(constants=values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self.settings(), [*self._types]) == (
            other.settings(),
            [*other._types],
        )

    def __hash__(self) -> int:
        return hash((frozenset(self._constants.items()), frozenset(self._rules.items()), *self._types))

    def _lines(self) -> Iterator[tuple[str, str | None, str]]:
        """Each rule to show, with the type that has it as its own, and its title."""
        for owner in (None, *self._types):
            for rule in self._types[owner].rules if owner else RULES:
                if owner or rule in ("division", "growth", "migration") or rule in self._rules:
                    yield rule, owner, self.title(rule, owner)

    def _remarks(self) -> Iterator[str]:
        if self._constants:
            yield "constants: " + ", ".join(listed(self._constants))
        for name, one in self._types.items():
            parts = [
                *listed({"share": one.share, **one.values}),
                *[f"becomes {one.becomes}"] * bool(one.becomes),
            ]
            yield f"type {name}: " + ", ".join(parts)

    def __str__(self) -> str:
        rules = (f"{title} = {self.formula(rule, owner)}" for rule, owner, title in self._lines())
        return "\n".join([*(" ".join(rule.split()) for rule in rules), *self._remarks()])

    def __repr__(self) -> str:
        return "Model:\n  " + str(self).replace("\n", "\n  ")

    def _repr_markdown_(self) -> str:
        rows = (
            f"{latex(Name(title))} &= {latex(self._tree(rule, owner))}"
            for rule, owner, title in self._lines()
        )
        formulas = "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$\n"
        return formulas + "".join(f"\n- `{remark}`" for remark in self._remarks())


@lru_cache(maxsize=256)
def _in_readings(tree: Tree) -> Tree:
    return substituted(tree, reading_of)


def model_of_tables(
    tables: Mapping[str, object],
    rules: Mapping[str, object] | None = None,
    constants: Mapping[str, object] | None = None,
) -> Model:
    """From a config's tables and what flags add. They are checked together, as either may need the other."""
    merged = {name: as_table(tables.get(name), name) for name in ("rules", "constants")}
    merged["rules"] = dict(checked_rules(merged["rules"]))
    types = {
        name: as_table(fields, f"types.{name}")
        for name, fields in as_table(tables.get("types"), "types").items()
    }
    for kind, additions in (("rules", rules), ("constants", constants)):
        for key, value in as_table(additions, kind).items():
            owner, _, name = key.rpartition(".")
            table = merged[kind]
            if owner:
                if (owner := spelled_as_in(owner, types)) not in types:
                    raise unknown_name("type", owner, types)
                table = types[owner]
                if kind == "rules":
                    table["rules"] = table = dict(checked_rules(table.get("rules"), f"types.{owner}.rules"))
            table[name.lower() if kind == "rules" else name] = value
    return Model(merged["rules"], merged["constants"], types)


PAPER = Model()
