"""Variables, one cell at a time: their rates and noise after each tick, and their values at a division."""

import math
from collections.abc import Callable

import numpy as np

from cellca_jax.model.outline import Outline
from cellca_jax.sequential import density, state
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.primitives import Index, normal
from cellca_jax.sequential.sensing import Several, several_of
from cellca_jax.sequential.state import FIRST_VARIABLE, World


def _of_each(outline: Outline, role: str) -> tuple[Several, tuple[bool, ...]]:
    """That formula by the number of the variable, and which have one."""
    names = [f"{role} {name}" for name in outline.variables]
    return several_of(outline, names), (*(bool(outline.named(name)) for name in names), False)


def advance_of(outline: Outline) -> Callable[[World, float, int], None]:
    """By Heun's method: the mean of the rates at the start, and where those would lead."""
    (rate, _), (noise, is_noisy) = _of_each(outline, "rate"), _of_each(outline, "noise")
    count = len(outline.variables)
    senses_around = outline.rates_sense_around
    has_sums = outline.sums_variables

    @inlined
    def advance(world: World, time: float, cells: int) -> None:
        days, values, change, at_first = (
            world.shared.tick_days,
            world.cells.columns,
            world.scratch[0],
            world.rates,
        )
        for index in range(cells):
            cell, here = np.uint32(index), world.cells.square[index]
            for each in range(count):
                at_first[cell, each] = rate(world, time, cell, here, each)
                change[each] = at_first[cell, each] * days
                if is_noisy[each]:
                    change[each] += noise(world, time, cell, here, each) * math.sqrt(days) * normal(world.rng)
            for each in range(count):
                values[cell, FIRST_VARIABLE + each] += change[each]
        if senses_around:
            density.renew_sums(world, cells)
        for index in range(cells):
            cell, here = np.uint32(index), world.cells.square[index]
            for each in range(count):
                change[each] = (rate(world, time, cell, here, each) - at_first[cell, each]) * days / 2
            for each in range(count):
                values[cell, FIRST_VARIABLE + each] += change[each]
        if has_sums:
            density.renew_sums(world, cells)

    return advance


def hand_on_of(outline: Outline, count_in_maps: Callable[[World, Index, int], None]) -> Callable[..., None]:
    """For a cell that has just been split, and its new daughter, which is not yet in the maps."""
    (daughters, has_formula), count = _of_each(outline, "daughters"), len(outline.variables)

    @inlined
    def hand_on(world: World, time: float, kept: Index, given: Index) -> None:
        cells, scratch, both = world.cells, world.scratch, (kept, given)
        for each in range(count):
            scratch[0, each] = scratch[1, each] = scratch[2, each] = cells.columns[
                kept, FIRST_VARIABLE + each
            ]
            for which in range(2 * has_formula[each]):
                scratch[1 + which, each] = daughters(world, time, both[which], cells.square[kept], each)
        count_in_maps(world, kept, -1)
        for which in range(2):
            for each in range(count):
                cells.columns[both[which], FIRST_VARIABLE + each] = scratch[1 + which, each]
            count_in_maps(world, both[which], 1)
        for entry in range(3 * count * (len(cells.log) > 0)):
            cells.log[cells.line[given], state.FIRST_VALUE + entry] = scratch[entry // count, entry % count]

    return hand_on
