"""Initial and boundary conditions."""

from cellca_jax.model.scenarios.assays import Scratch, Sheet
from cellca_jax.model.scenarios.base import Scenario
from cellca_jax.model.scenarios.paper import Box, Colony, Disc
from cellca_jax.model.scenarios.pattern import Pattern

__all__ = ["SCENARIOS", "Box", "Colony", "Disc", "Pattern", "Scenario", "Scratch", "Sheet"]

SCENARIOS: dict[str, type[Scenario]] = {
    kind.name: kind for kind in (Colony, Box, Disc, Sheet, Scratch, Pattern)
}
