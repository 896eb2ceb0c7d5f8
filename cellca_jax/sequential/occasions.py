"""What happens between ticks: the start of the variables, events, and the sums behind observables."""

from collections.abc import Callable
from copy import deepcopy
from functools import cache

import numba
import numpy as np

from cellca_jax.arrays import Floats, Mask
from cellca_jax.model.columns import LINE, STAGE, TYPE
from cellca_jax.model.outline import Outline
from cellca_jax.model.tissue import Tissue
from cellca_jax.sequential import density
from cellca_jax.sequential.sensing import several_of
from cellca_jax.sequential.state import World

# The value of an occasional formula for each cell of a tissue, given the sums so far.
Ask = Callable[[Tissue, str, list[float]], Floats]


def occasional(outline: Outline) -> Outline:
    return outline.during([name for name, _ in outline.occasional])


@cache
def values_of(
    outline: Outline, names: tuple[str, ...], counts: bool
) -> Callable[[World, float, int, Floats], None]:
    """What fills in each cell's value of a formula, by its number. It `counts` a new world's cells first."""
    formulas = several_of(outline, names)

    @numba.njit(nogil=True)
    def fill_in(world: World, time: float, which: int, values: Floats) -> None:
        for cell in range(len(values) if counts else 0):
            density.count_with_variables(world, np.uint32(cell), 1)
        for cell in range(len(values)):
            values[cell] = formulas(world, time, np.uint32(cell), world.cells.square[cell], which)

    return fill_in


def started(tissue: Tissue, outline: Outline, ask: Ask) -> Tissue:
    for name in outline.named("start"):
        tissue = tissue._replace(columns={**tissue.columns, name.split()[1]: ask(tissue, name, [])})
    return tissue


def _without(tissue: Tissue, leaves: Mask) -> Tissue:
    columns, fates, count = dict(tissue.columns), tissue.fates, int(leaves.sum())
    if fates is not None:
        columns[LINE.name], fates = tissue.lines(), deepcopy(fates)
        lines = tissue.lines()[leaves]
        fates.death_tick[lines], fates.death_area[lines], fates.removed[lines] = (
            tissue.tick,
            tissue.area[leaves],
            1,
        )
    return tissue._replace(
        position=tissue.position[:, ~leaves],
        area=tissue.area[~leaves],
        columns={name: values[~leaves] for name, values in columns.items()},
        dead=tissue.dead + count,
        removed=tissue.removed + count,
        fates=fates,
    )


def after(event: int, tissue: Tissue, outline: Outline, ask: Ask, rng: np.random.Generator) -> Tissue:
    """What the event does to cells."""
    for name in outline.named(f"remove {event}"):
        tissue = _without(
            tissue.with_living_noted(outline.variables), rng.random(tissue.area.size) < ask(tissue, name, [])
        )
    draw, types, stages = rng.random(tissue.area.size), tissue.types(), tissue.column(STAGE)
    for name in outline.named(f"become {event}"):
        chance, words = ask(tissue, name, []), name.split()
        if len(words) == 3:  # Or it is their sum, which is only checked.
            is_picked, draw = (draw >= 0) & (draw < chance), draw - chance
            types, stages = np.where(is_picked, int(words[2]), types), np.where(is_picked, 0, stages)
    changes = {
        one.name: new.astype(one.dtype)
        for one, new in ((TYPE, types), (STAGE, stages))
        if one in outline.columns
    }
    return tissue._replace(columns={**tissue.columns, **changes}).with_living_noted(outline.variables)


def sums(tissue: Tissue, outline: Outline, ask: Ask) -> list[float]:
    found: list[float] = []
    for name in outline.named("sum"):
        values = ask(tissue, name, found)
        found.append(float(values.sum()) if np.isfinite(values).all() else np.nan)
    return found
