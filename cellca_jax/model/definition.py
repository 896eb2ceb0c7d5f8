"""`Model`: a user's rules, constants, types, variables, fields, events and observables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from types import MappingProxyType, ModuleType

import numpy as np

from cellca_jax.errors import FormulaError, InputError
from cellca_jax.model.additions import Table, with_entries, with_rules_and_constants
from cellca_jax.model.cell_types import (
    CellType,
    as_table,
    checked_constants,
    checked_rules,
    checked_types,
)
from cellca_jax.model.declarations import (
    Amount,
    Event,
    as_events,
    checked_events,
    checked_fields,
    checked_own_observables,
    checked_variables,
)
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.tree import Name, Tree, names_in
from cellca_jax.model.formulas.typesetting import latex
from cellca_jax.model.formulas.vocabulary import SENSED_IN_SPACE, Values
from cellca_jax.model.lowering import with_sums_apart
from cellca_jax.model.parameters import unit_of
from cellca_jax.model.rules import RULES
from cellca_jax.model.space import FLAT, SOLID, Space
from cellca_jax.model.statements import (
    Declared,
    Statement,
    in_order,
    in_readings,
    of_event,
    of_fates,
    of_field,
    of_variable,
    parsed,
    written_out,
)

TABLES = ("rules", "constants", "types", "variables", "fields", "events", "observables")


def listed(values: Mapping[str, float]) -> list[str]:
    return [
        f"{name} = {value:.10g} {unit_of(name)}".strip().replace(" 1/", " /")
        for name, value in values.items()
    ]


class Model:
    """Rules as formulas, with all that they name. `Model()` is the paper's model.

    Args:
        rules: A formula for any of division, growth, migration, death, switch, potential and drift.
        constants: Numbers that formulas use by name, and that sweeps can vary.
        types: By name, a dict with any of `share`, `becomes`, `rules`, and own parameters and constants.
        variables: By name, a dict with a formula for any of `start`, `rate`, `noise` and `daughters`.
        events: A list of dicts, each with `at`, and any of `every`, `set`, `fields`, `remove` and `become`.
        observables: By name, a formula such as "mean(age)".
        fields: By name, a dict with any of `diffusion`, `start`, `supply`, `decay`, `secretion`, `uptake` and
            `edge`.

    Example:
        `Model(rules={"death": "fill**n"}, constants={"n": 4})`, to go with `Parameters(death_max=0.5)`.
    """

    def __init__(
        self,
        rules: Table = None,
        constants: Table = None,
        types: Table = None,
        variables: Table = None,
        events: Sequence[object] | None = None,
        observables: Table = None,
        fields: Table = None,
    ) -> None:
        self._as_given = checked_rules(rules)
        self._rules = {name: text for name, text in self._as_given.items() if text != RULES[name].default}
        self._constants = checked_constants(constants)
        self._types = checked_types(types, self._constants)
        self._variables = checked_variables(variables, self._constants, self._types)
        self._fields = checked_fields(fields, self._constants, self._types, self._variables)
        self._events = checked_events(events, self._constants, self._types, self._fields)
        self._observables = checked_own_observables(observables, self._constants)
        try:
            self._parse(FLAT)
        except FormulaError as in_a_plane:
            self._parse_as_solid(in_a_plane)

    def _parse_as_solid(self, in_a_plane: FormulaError) -> None:
        """The scenario is not yet known. If it suits neither space, the mistake that is met later is told."""
        reached = self._parsed_so_far, in_a_plane.position
        try:
            self._parse(SOLID)
        except FormulaError as in_space:
            is_later = (self._parsed_so_far, in_space.position) > reached
            raise (in_space if is_later else in_a_plane) from None

    def _parse(self, space: Space) -> None:
        names: list[Iterable[str]] = [
            self._constants,
            self._types,
            self._variables,
            self._observables,
            self._fields,
        ]
        self._declared, self._parsed_so_far = Declared._make([*map(tuple, names), space]), 0
        self._statements = {owner: dict(self._stated(owner)) for owner in (None, *self._types)}
        for statements in self._statements.values():
            for statement in statements.values():
                parsed(statement, self._declared)
                self._parsed_so_far += 1
        self._refuse_clashes()
        self.starts = in_order(self._trees("start"), "starts of the variables")
        self.sums = with_sums_apart(written_out(self._trees("observable"), self._declared), self._declared)

    @property
    def declared(self) -> Declared:
        return self._declared

    @property
    def space(self) -> Space:
        """The one that its formulas were read for."""
        return self._declared.space

    def within(self, space: Space) -> "Model":
        """The same model, read for a scenario of that space."""
        if space == self.space:
            return self
        placed = copy(self)
        placed._parse(space)
        return placed

    def _stated(self, owner: str | None) -> Iterator[tuple[str, Statement]]:
        becomes = self._types[owner].becomes if owner else None
        for rule in RULES:
            if rule == "switch" and isinstance(becomes, Mapping):
                yield from of_fates(f"{owner}.becomes", becomes)
            else:
                yield rule, Statement(rule, self.title(rule, owner), self.formula(rule, owner))
        for name, formulas in self._variables.items():
            yield from of_variable(name, formulas)
        for name, entries in self._fields.items():
            yield from of_field(name, entries)
        for index, event in enumerate(self._events):
            yield from of_event(index, event, self._declared.types)
        for name, text in self._observables.items():
            yield f"observable {name}", Statement("observable", name, text)

    def _refuse_clashes(self) -> None:
        if "drift_max" in self._constants and self.sets("drift"):
            raise InputError("drift_max is a parameter, not a constant. Give it in [parameters] or by --set.")
        own = {*self._constants, *self._variables} if self.space == SOLID else set()
        for name in own & {*SENSED_IN_SPACE, "volume0"}:
            raise InputError(
                f"In three dimensions {name!r} has a meaning of its own. Give yours another name."
            )
        tabled = [name for name, one in self._types.items() if isinstance(one.becomes, Mapping)]
        is_needed = any(isinstance(one.becomes, str) for one in self._types.values())
        for name in tabled:
            if "switch" in self._types[name].rules or ("switch" in self._rules and not is_needed):
                raise InputError(
                    f"The table {name}.becomes gives each fate its share, so the rule switch would do "
                    "nothing. Multiply it into those shares, and drop it."
                )
        changed = {name for event in self._events for name in event.set}
        for key, statement in self.statements().items():
            if statement.role in ("at", "every") and (
                names := changed.intersection(names_in(self.tree(key)))
            ):
                raise InputError(
                    f"{statement.subject} names {min(names)}, which an event changes, so the times are "
                    "circular. Give the time a constant of its own."
                )

    def _trees(self, role: str) -> dict[str, Tree]:
        """By variable or observable."""
        return {key.split()[1]: self.tree(key) for key, one in self.statements().items() if one.role == role}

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
    def variables(self) -> Mapping[str, Mapping[str, str]]:
        """By name, the formulas that were given."""
        return MappingProxyType({name: dict(formulas) for name, formulas in self._variables.items()})

    @property
    def fields(self) -> Mapping[str, Mapping[str, Amount]]:
        """By name, what was given, with a diffusion in µm²/s."""
        return MappingProxyType({name: dict(entries) for name, entries in self._fields.items()})

    @property
    def events(self) -> Sequence[Mapping[str, object]]:
        """As they were given, with times in days."""
        return [event.settings() for event in self._events]

    @property
    def observables(self) -> Mapping[str, str]:
        return MappingProxyType(self._observables)

    @property
    def protocol(self) -> Sequence[Event]:
        return self._events

    @property
    def removes(self) -> bool:
        return any(event.remove is not None for event in self._events)

    def names_read(self, type: str | None) -> set[str]:
        """By any formula that concerns a cell of this type."""
        return {name for key in self.statements(type) for name in names_in(self.tree(key, type))}

    @property
    def idle_constants(self) -> list[str]:
        """Those that no formula names."""
        named = {name for owner in self._types or [None] for name in self.names_read(owner)}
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
        given = {**self._as_given, **(self._types[type].rules if type else {})}
        return given.get(rule, RULES[rule].default_in(self.space))

    def title(self, rule: str, type: str | None) -> str:
        """The rule as --rule names it."""
        return f"{type}.{rule}" if type and rule in self._types[type].rules else rule

    def statements(self, type: str | None = None) -> Mapping[str, Statement]:
        """All formulas, by the names that an outline gives them."""
        return self._statements[type]

    def tree(self, rule: str, type: str | None = None) -> Tree:
        """A parsed rule or other statement, with each sensed quantity in terms of what engines tell."""
        return in_readings(parsed(self._statements[type][rule], self._declared), self.space)

    def value_of(self, key: str, values: Mapping[str, Values], xp: ModuleType, owner: str = "") -> Values:
        """Of a statement that names only constants. `values` may have a type's own as TYPE.name."""
        with np.errstate(all="ignore"):
            return evaluate(self.tree(key), lambda name: values.get(f"{owner}.{name}", values[name]), xp)

    def settings(self) -> dict[str, object]:
        """As plain data, laid out as in a config. `Model(**model.settings())` is the same model."""
        parts = (
            self._rules,
            self._constants,
            self.types,
            self.variables,
            self.fields,
            self.events,
            self._observables,
        )
        return {
            name: dict(part) if isinstance(part, Mapping) else part
            for name, part in zip(TABLES, parts, strict=True)
            if part
        }

    def replace(
        self,
        rules: Table = None,
        constants: Table = None,
        *,
        variables: Table = None,
        events: Sequence[object] | None = None,
        observables: Table = None,
        fields: Table = None,
    ) -> "Model":
        """A copy with further or other parts. Events are added to its own.

        `TYPE.name` is a type's own rule or constant, `TYPE.becomes.OTHER` the rule for one of its fates, and
        `VARIABLE.rate` or `FIELD.decay` one formula of a variable or a field.
        """
        return model_of_tables(self.settings(), rules, constants, variables, events, observables, fields)

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """By constant or `TYPE.name`. If shares are set, the others make up the rest, in proportion."""
        shares = {f"{name}.share": one.share for name, one in self._types.items()}
        others = {name: share for name, share in shares.items() if name not in values}
        rest = 1 - sum(values.get(name, 0) for name in shares)
        if len(others) < len(shares) and rest >= 0 and (total := sum(others.values())):
            values = {**values, **{name: round(share * rest / total, 12) for name, share in others.items()}}
        return self.replace(constants=values)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Model) and self._essence() == other._essence())

    def _essence(self) -> list[object]:
        """The order of types, fates, variables and fields decides what a seed draws."""
        orders = [*self._types], [*self._variables], [*self._fields], [[*one.become] for one in self._events]
        return [self.settings(), *orders, [one.fates for one in self._types.values()]]

    def __hash__(self) -> int:
        return hash((frozenset(self._constants.items()), frozenset(self._rules.items()), *self._types))

    def _shown(self) -> dict[str, Statement]:
        """By title, the paper's three rules and all other formulas about cells that were given."""
        shown = {}
        for owner, statements in self._statements.items():
            for key, one in statements.items():
                is_given = key not in RULES or one.title != key or (not owner and key in self._rules)
                if one.role not in Event._fields and (is_given or key in ("division", "growth", "migration")):
                    shown[one.title] = one
        return shown

    def _remarks(self) -> Iterator[str]:
        if self._constants:
            yield "constants: " + ", ".join(listed(self._constants))
        for name, one in self._types.items():
            parts = [
                *listed({"share": one.share, **one.values}),
                *[f"becomes {' or '.join(one.fates)}"] * bool(one.becomes),
            ]
            yield f"type {name}: " + ", ".join(parts)
        yield from map(str, self._events)

    def __str__(self) -> str:
        rules = (f"{title} = {one.text}" for title, one in self._shown().items())
        return "\n".join(" ".join(line.split()) for line in (*rules, *self._remarks()))

    def __repr__(self) -> str:
        return "Model:\n  " + str(self).replace("\n", "\n  ")

    def _repr_markdown_(self) -> str:
        rows = (
            f"{latex(Name(title))} &= {latex(parsed(one, self._declared))}"
            for title, one in self._shown().items()
        )
        formulas = "$$\n\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}\n$$\n"
        return formulas + "".join(f"\n- `{' '.join(remark.split())}`" for remark in self._remarks())


def model_of_tables(
    tables: Mapping[str, object],
    rules: Table = None,
    constants: Table = None,
    variables: Table = None,
    events: Sequence[object] | None = None,
    observables: Table = None,
    fields: Table = None,
) -> Model:
    """From a config's tables and what flags add. They are checked together, as either may need the other."""
    return Model(
        *with_rules_and_constants(tables, rules, constants),
        with_entries(tables.get("variables"), variables, "variable", "rate"),
        as_events(tables.get("events")) + as_events(events),
        as_table(tables.get("observables"), "observables") | as_table(observables, "observables"),
        with_entries(tables.get("fields"), fields, "field", "decay"),
    )


PAPER = Model()
