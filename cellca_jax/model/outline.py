"""What of a model is compiled in. All else is data, so that one program serves all values."""

from typing import NamedTuple

from cellca_jax.model.formulas.tree import Tree, names_in
from cellca_jax.model.formulas.vocabulary import OF_THE_PLACE
from cellca_jax.model.rules import RULES

ALL_TYPES = -1


def density_name(counted: int) -> str:
    """In an outline's formulas, the density of one type or of `ALL_TYPES`."""
    return f"density {counted}"


def reading_in(name: str) -> str:
    return name.partition(" ")[0]


class Outline(NamedTuple):
    formulas: tuple[tuple[Tree, ...], ...]  # For each of `RULES`, and within that for each type.
    values: tuple[str, ...]  # The parameters and constants that they name.
    densities: tuple[int, ...]  # Whose density they sense.
    checked: tuple[str, ...]  # The rules that are not known to stay within their bounds.
    has_stages: bool
    persists: bool
    is_mortal: bool
    switches: bool

    @property
    def types(self) -> int:
        return len(self.formulas[0])

    @property
    def has_traits(self) -> bool:
        return self.types > 1 or self.has_stages or self.persists

    @property
    def has_fates(self) -> bool:
        """Whether there is more to tell of a tracked cell than when it divides."""
        return self.types > 1 or self.is_mortal

    @property
    def has_potential(self) -> bool:
        """One that is the same everywhere refuses no move."""
        return any(
            reading_in(name) in OF_THE_PLACE for tree in self.of("potential") for name in names_in(tree)
        )

    def of(self, rule: str) -> tuple[Tree, ...]:
        return self.formulas[list(RULES).index(rule)]

    def senses(self, reading: str) -> bool:
        return any(reading in names_in(tree) for trees in self.formulas for tree in trees)

    def cases(self, rule: str) -> list[tuple[Tree, int]]:
        """Each different formula of a rule, with a bit for each type that follows it."""
        trees = self.of(rule)
        return [
            (tree, sum(1 << index for index, other in enumerate(trees) if other == tree))
            for tree in dict.fromkeys(trees)
        ]
