"""What every scenario answers."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np

from cellca_jax.data.inputs import Input, unpacked
from cellca_jax.errors import InputError
from cellca_jax.model.lattice import PLANE, Lattice, Wound
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.scenarios.seeding import Sowing
from cellca_jax.model.space import FLAT, Space
from cellca_jax.model.tissue import Tissue
from cellca_jax.model.validated import Validated


class Scenario(Validated):
    """How a run starts, and what bounds it."""

    name: ClassVar[str]
    default_days: ClassVar[float]
    space: ClassVar[Space] = FLAT
    # An earlier release's config may have a constant of such a name.
    later_fields: ClassVar[tuple[str, ...]] = ()

    @property
    def walls(self) -> int:
        """The side of a box, in squares, and otherwise 0. It is kept for programs that read it."""
        return 0

    def geometry(self, parameters: Parameters) -> Lattice:
        return PLANE

    def wound(self, parameters: Parameters) -> Wound | None:
        """With one, even an empty one, a run records the density along x too."""
        return None

    def fronts(self, parameters: Parameters) -> int:
        """How many edges of tissue close the wound, if it has a width."""
        return 2

    def start_squares(self, parameters: Parameters) -> int:
        """Occupied squares at which the clock starts, or 0 if it starts at once."""
        return 0

    def initial_size(self, parameters: Parameters) -> tuple[float, float]:
        """Expected cells and occupied squares at time zero, without seeding."""
        raise NotImplementedError

    def check(self, parameters: Parameters) -> None:
        """Refuse a seeding that these parameters make impossible."""

    def caveats(self, parameters: Parameters) -> list[str]:
        """In what the start differs from what the user gave."""
        return []

    def sowing(self, parameters: Parameters) -> Sowing:
        """What `seed` draws from."""
        raise InputError(
            f"{type(self).__name__} does not say where it seeds its cells. Give it the method `sowing`."
        )

    def seed(self, parameters: Parameters, rng: np.random.Generator) -> Tissue:
        """The first cells. By chance there may be none, which is refused only where that is the rule."""
        tissue = self.sowing(parameters).drawn(self.space.full_size(parameters.a_max), rng)
        if not tissue.area.size and self.initial_size(parameters)[0] < 0.1:
            raise InputError(
                f"The {self.name} was seeded with no cell. Make it larger, or raise its density."
            )
        return tissue

    @property
    def inputs(self) -> dict[str, Input]:
        """By field, what was read from files."""
        return {name: value for name, value in self if isinstance(value, Input)}

    def settings(self) -> dict[str, object]:
        """As plain data, in which an input stands as its fingerprint."""
        fingerprints = {name: value.fingerprint for name, value in self.inputs.items()}
        return {"name": self.name, **self.model_dump(exclude_none=True), **fingerprints}

    @classmethod
    def from_settings(cls, settings: Mapping[str, object], inputs: Mapping[str, str]) -> Self:
        """The inverse of `settings`, given each input's `packed` text."""
        fields = {name: value for name, value in settings.items() if name != "name"}
        return cls(**fields | {name: unpacked(text) for name, text in inputs.items()})
