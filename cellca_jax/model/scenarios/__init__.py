"""Initial and boundary conditions."""

from cellca_jax.model.scenarios.assays import Scratch, Sheet
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.paper import Box, Colony, Disc
from cellca_jax.model.scenarios.pattern import Pattern
from cellca_jax.model.scenarios.solids import Block, Spheroid

__all__ = [
    "SCENARIOS",
    "Block",
    "Box",
    "Colony",
    "Disc",
    "Pattern",
    "Scenario",
    "Scratch",
    "Sheet",
    "Spheroid",
]

SCENARIOS: dict[str, type[Scenario]] = {
    kind.name: kind for kind in (Colony, Box, Disc, Sheet, Scratch, Pattern, Spheroid, Block)
}
