"""What of a model is compiled in. All else is data, so that one program serves all values."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from cellca_jax.model.columns import Column
from cellca_jax.model.fields import ABOUT_SQUARES, OF_CELLS, OF_SQUARES, trial_name
from cellca_jax.model.formulas.tree import Number, Tree, names_in
from cellca_jax.model.maps import ALL_TYPES, Map
from cellca_jax.model.space import FLAT, Space

# Each with its name, and a tree for each type. A name begins with its role, as in "rate age" or "drift 0".
Formulas = tuple[tuple[str, tuple[Tree, ...]], ...]
OF_MOVES = ("migration", "potential", "drift")
_OF_FIELDS = ("field", "slope")


def first_word(name: str) -> str:
    """A formula's role, or the reading that a map belongs to."""
    return name.partition(" ")[0]


def names_read(formulas: Formulas, roles: Collection[str] | None = None) -> set[str]:
    chosen = (trees for name, trees in formulas if roles is None or first_word(name) in roles)
    return {name for trees in chosen for tree in trees for name in names_in(tree)}


def maps_read(formulas: Formulas, types: int, variables: Iterable[str]) -> tuple[Map, ...]:
    names = {name.partition(",")[0] for name in names_read(formulas)}
    possible = [*map(Map, range(ALL_TYPES, types)), *(Map(summed=name) for name in variables)]
    return tuple(one for one in possible if one.name in names)


class Outline(NamedTuple):
    formulas: Formulas  # Those of the step.
    occasional: Formulas  # Those of the start, of events and of observables, which cost the step nothing.
    values: tuple[str, ...]  # The parameters, and the constants that formulas name.
    becomes: tuple[tuple[int, ...], ...]  # For each type, those that it may switch to.
    checked: tuple[str, ...]  # The formulas that are not known to stay within their bounds.
    has_stages: bool
    persists: bool
    is_mortal: bool  # Whether cells can vanish, by death or by an event.
    variables: tuple[str, ...] = ()
    maps: tuple[Map, ...] = ()
    columns: tuple[Column, ...] = ()  # Those that cells carry whether or not they are tracked.
    fields: tuple[str, ...] = ()
    space: Space = FLAT

    @property
    def types(self) -> int:
        return len(self.becomes)

    @property
    def switches(self) -> bool:
        return any(self.becomes)

    @property
    def has_chain(self) -> bool:
        """Whether a cell that has switched can switch again, or die."""
        return any(self.is_mortal or self.becomes[new] for fates in self.becomes for new in fates)

    @property
    def has_fates(self) -> bool:
        """Whether there is more to tell of a tracked cell than when it divides."""
        return self.types > 1 or self.is_mortal or bool(self.variables)

    @property
    def has_potential(self) -> bool:
        """One that is the same everywhere refuses no move."""
        of_the_place = *self.space.axis_names, "density", *_OF_FIELDS
        return any(self.senses(reading, ["potential"]) for reading in of_the_place)

    @property
    def drifts(self) -> bool:
        return bool(self.named("drift"))

    @property
    def senses_place(self) -> bool:
        """In the step, or on any occasion."""
        return not names_read(self.formulas + self.occasional).isdisjoint(self.space.axis_names)

    @property
    def senses_maps_or_time(self) -> bool:
        return bool(self.maps) or self.senses("time")

    @property
    def ever_senses_maps(self) -> bool:
        return bool(self.maps) or "density" in map(first_word, names_read(self.occasional))

    @property
    def moves_sense_maps(self) -> bool:
        return self.senses("density", OF_MOVES)

    @property
    def sums_variables(self) -> bool:
        """In maps, for `around`."""
        return any(one.summed for one in self.maps)

    @property
    def rates_sense_around(self) -> bool:
        return not names_read(self.formulas, ["rate"]).isdisjoint(one.name for one in self.maps if one.summed)

    @property
    def keeps_maps(self) -> bool:
        """From one period to the next."""
        return self.moves_sense_maps or self.rates_sense_around

    @property
    def watched(self) -> list[str]:
        """Those for which every cell is checked in every period. A drift is checked where it is used."""
        return [name for name, _ in self.formulas if name in self.checked and first_word(name) != "drift"]

    @property
    def field_readings(self) -> list[str]:
        """The values and slopes of fields that cells look up."""
        of_cells = tuple(pair for pair in self.formulas if first_word(pair[0]) not in ABOUT_SQUARES)
        return sorted(name for name in names_read(of_cells) if " " in name and first_word(name) in _OF_FIELDS)

    def depends_on(self, field: str, roles: Collection[str] = OF_SQUARES + OF_CELLS) -> set[str]:
        """The fields whose trial values these of its terms name."""
        names = names_read(tuple(pair for pair in self.formulas if pair[0].endswith(f" {field}")), roles)
        return {other for other in self.fields if trial_name(other) in names}

    @property
    def field_groups(self) -> list[list[str]]:
        """Those that depend on each other are solved together, and after all others that they depend on."""
        needs = {name: {name} | self.depends_on(name) for name in self.fields}
        for _ in self.fields:
            needs = {name: own.union(*(needs[other] for other in own)) for name, own in needs.items()}
        alike = sorted(dict.fromkeys(map(frozenset, needs.values())), key=len)
        return [[name for name in self.fields if needs[name] == one] for one in alike]

    def is_conserved(self, field: str) -> bool:
        """Whether nothing changes its sum but a gain that no field decides."""
        return not (
            self.depends_on(field)
            or any(self.named(f"{role} {field}") for role in ("decay", "uptake", "edge"))
        )

    def named(self, start: str) -> list[str]:
        """The formulas whose names begin with these words."""
        return [name for name, _ in self.formulas + self.occasional if f"{name} ".startswith(f"{start} ")]

    def during(self, names: Collection[str]) -> "Outline":
        """With only these of the occasional formulas, as if they were the step's."""
        formulas = tuple(pair for pair in self.occasional if pair[0] in names)
        maps = maps_read(formulas, self.types, self.variables)
        return self._replace(formulas=formulas, occasional=(), maps=maps)

    def of(self, name: str) -> tuple[Tree, ...]:
        return dict(self.formulas + self.occasional)[name]

    def is_always_full(self, rule: str) -> bool:
        return all(tree == Number(1) for tree in self.of(rule))

    def senses(self, reading: str, roles: Collection[str] | None = None) -> bool:
        return reading in map(first_word, names_read(self.formulas, roles))

    def cases(self, name: str) -> list[tuple[Tree, int]]:
        """Each different tree of a formula, with a bit for each type that follows it."""
        trees = self.of(name)
        return [
            (tree, sum(1 << index for index, other in enumerate(trees) if other == tree))
            for tree in dict.fromkeys(trees)
        ]
