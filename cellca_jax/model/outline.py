"""What of a model is compiled in. All else is data, so that one program serves all values."""

from collections.abc import Iterable
from typing import NamedTuple

from cellca_jax.model.columns import NOTHING, Column
from cellca_jax.model.formulas.tree import Number, Tree, names_in
from cellca_jax.model.formulas.vocabulary import OF_THE_PLACE
from cellca_jax.model.lattice import AXIS_NAMES
from cellca_jax.model.maps import Map
from cellca_jax.model.rules import RULES


def reading_in(name: str) -> str:
    """A map's name is that of its reading, and then a number."""
    return name.partition(" ")[0]


class Outline(NamedTuple):
    formulas: tuple[tuple[Tree, ...], ...]  # For each of `RULES`, and within that for each type.
    values: tuple[str, ...]  # The parameters, and the constants that formulas name.
    becomes: tuple[int, ...]  # For each type, the one that it switches to, or NOTHING.
    checked: tuple[str, ...]  # The rules that are not known to stay within their bounds.
    has_stages: bool
    persists: bool
    is_mortal: bool
    maps: tuple[Map, ...] = ()
    columns: tuple[Column, ...] = ()  # Those that cells carry whether or not they are tracked.

    @property
    def types(self) -> int:
        return len(self.becomes)

    @property
    def switches(self) -> bool:
        return max(self.becomes) > NOTHING

    @property
    def has_chain(self) -> bool:
        """Whether a cell that has switched can switch again, or die."""
        return any(new > NOTHING and (self.is_mortal or self.becomes[new] > NOTHING) for new in self.becomes)

    @property
    def has_fates(self) -> bool:
        """Whether there is more to tell of a tracked cell than when it divides."""
        return self.types > 1 or self.is_mortal

    @property
    def has_potential(self) -> bool:
        """One that is the same everywhere refuses no move."""
        return any(self.senses(reading, ["potential"]) for reading in OF_THE_PLACE)

    @property
    def senses_place(self) -> bool:
        return any(map(self.senses, AXIS_NAMES))

    @property
    def senses_maps_or_time(self) -> bool:
        return bool(self.maps) or self.senses("time")

    @property
    def moves_sense_maps(self) -> bool:
        return self.senses("density", ["migration", "potential"])

    def of(self, rule: str) -> tuple[Tree, ...]:
        return self.formulas[list(RULES).index(rule)]

    def is_always_full(self, rule: str) -> bool:
        return all(tree == Number(1) for tree in self.of(rule))

    def senses(self, reading: str, rules: Iterable[str] = RULES) -> bool:
        return any(
            reading_in(name) == reading for rule in rules for tree in self.of(rule) for name in names_in(tree)
        )

    def cases(self, rule: str) -> list[tuple[Tree, int]]:
        """Each different formula of a rule, with a bit for each type that follows it."""
        trees = self.of(rule)
        return [
            (tree, sum(1 << index for index, other in enumerate(trees) if other == tree))
            for tree in dict.fromkeys(trees)
        ]
