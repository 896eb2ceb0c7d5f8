"""The paper's step, word for word: as often as there are cells and actions, a random cell tries a random one.

Death and switching are further actions. What a model does not use is a constant False, and is compiled away.
"""

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from cellca_jax.engines.sequential import density, primitives
from cellca_jax.engines.sequential.formulas import formula_of, inlined
from cellca_jax.engines.sequential.primitives import (
    Index,
    Random,
    Square,
    heading_of,
    in_grains,
    stage_of,
    type_of,
    uniform,
    with_heading,
)
from cellca_jax.engines.sequential.state import EDGE_REACHED, FAULT, GOES_ON, LIST_FULL, Sensing, Tally, World
from cellca_jax.model.outline import Outline
from cellca_jax.model.rules import MOVES, RULES
from cellca_jax.model.traits import ONE_STAGE

Rule = Callable[[World, float, Index, Square], float]
_MOVES = np.array(MOVES)
_CHECK_PERIOD = 3  # In ticks, as in the JAX engines.
_DIVIDE, _MIGRATE, _GROW, _DIE = range(4)
_POTENTIAL = list(RULES).index("potential")


def _rule(outline: Outline, name: str) -> Rule:
    """The rule's value for a cell on a square. One that it may not have is noted as a fault."""
    formula, number, has_traits = formula_of(outline, name), list(RULES).index(name), outline.has_traits
    (low, high, _), is_checked = RULES[name].allowed, name in outline.checked

    @inlined
    def value(world: World, time: float, cell: Index, at: Square) -> float:
        shared, own, cells, grid, fault = world
        traits = cells.traits[cell] if has_traits else 0
        column, row = at[1] + shared.first_column, at[0] + shared.first_row
        readings = cells.area[cell], float(stage_of(traits)), time, column, row, grid.used[at] / shared.a_max
        found = formula(type_of(traits), readings, own.values[type_of(traits)], grid.density[:, at[0], at[1]])
        if is_checked and not low <= found <= high:
            fault[0], fault[1], fault[2] = number, type_of(traits), found
        return found

    return value


def _try_move_of(outline: Outline, potential: Rule) -> Callable[..., tuple[int, int]]:
    persists, has_potential = outline.persists, outline.has_potential

    @inlined
    def try_move(world: World, time: float, rng: Random, cell: Index, kind: int) -> tuple[int, int]:
        """It returns the squares gained, and whether the run goes on."""
        shared, own, cells, grid, fault = world
        (rows, columns), here = grid.used.shape, (cells.y[cell], cells.x[cell])
        move = int(uniform(rng) * shared.neighbours)
        if persists:
            if heading_of(cells.traits[cell]) >= 0 and uniform(rng) < own.persistence[kind]:
                move = heading_of(cells.traits[cell])
            cells.traits[cell] = with_heading(cells.traits[cell], -1)
        if grid.refused[here] >> move & 1:
            return 0, GOES_ON
        to_x, to_y = here[1] + _MOVES[move, 0], here[0] + _MOVES[move, 1]
        lap_x, lap_y = (
            primitives.excess(to_x, columns, grid.wraps_x),
            primitives.excess(to_y, rows, grid.wraps_y),
        )
        there = to_y - lap_y, to_x - lap_x
        if not (0 <= there[0] < rows and 0 <= there[1] < columns):
            return 0, EDGE_REACHED
        if grid.used[there] + cells.area[cell] > shared.a_max:
            return 0, GOES_ON
        if has_potential:
            descent = potential(world, time, cell, here) - potential(world, time, cell, there)
            if math.isnan(descent):
                fault[0], fault[1], fault[2] = _POTENTIAL, kind, descent
            if descent < 0 and uniform(rng) >= math.exp(descent):
                return 0, GOES_ON
        if persists:
            cells.traits[cell] = with_heading(cells.traits[cell], move)
        return primitives.move(cells, grid, cell, there, lap_x, lap_y), GOES_ON

    return try_move


def _step_of(outline: Outline, rules: list[Rule]) -> Callable[..., tuple[Tally, int]]:
    division, growth, migration, death, switch, potential = rules
    try_move, has_types = _try_move_of(outline, potential), outline.types > 1
    is_mortal, switches = outline.is_mortal, outline.switches
    actions = 3 + is_mortal + switches

    @inlined
    def step(world: World, time: float, rng: Random, tick: int, tally: Tally) -> tuple[Tally, int]:
        (shared, own, cells, grid, _), (n, dead, occupied) = world, tally
        for _pick in range(actions * n):
            if is_mortal and not n:
                break
            cell, action, draw = np.uint32(uniform(rng) * n), int(uniform(rng) * actions), uniform(rng)
            here, kind = (cells.y[cell], cells.x[cell]), type_of(cells.traits[cell]) if has_types else 0
            # A formula is costly, and matters only if the draw is below its top rate.
            if action == _DIVIDE:
                top = own.advance_chance[kind]
                if not (draw < top and draw < top * division(world, time, cell, here)):
                    continue
                if stage_of(cells.traits[cell]) < own.last_stage[kind]:
                    cells.traits[cell] += ONE_STAGE
                    continue
                if n == len(cells.area) or n + dead == len(cells.log):
                    return tally, LIST_FULL
                share = primitives.daughter_share(rng, own.sigma[kind], own.f_min[kind])
                given = in_grains(share * cells.area[cell], shared.grain)
                if given > 0:
                    primitives.split(cells, grid, cell, given, Tally(n, dead, occupied), tick)
                    n += 1
            elif action == _MIGRATE:
                top = own.move_chance[kind]
                if draw < top and draw < top * migration(world, time, cell, here):
                    gained, reason = try_move(world, time, rng, cell, kind)
                    if reason != GOES_ON:
                        return tally, reason
                    occupied += gained
            elif action == _GROW:
                rate = own.alpha[kind] * cells.area[cell] * max(0.0, growth(world, time, cell, here))
                granted = in_grains(
                    min(rate * shared.tick_days, shared.a_max - grid.used[here]), shared.grain
                )
                cells.area[cell] += granted
                grid.used[here] += granted
            elif is_mortal and action == _DIE:
                top = own.death_chance[kind]
                if draw < top and draw < top * death(world, time, cell, here):
                    occupied += primitives.remove(cells, grid, cell, n - 1, tick)
                    n, dead = n - 1, dead + 1
            elif switches:
                top = own.switch_chance[kind]
                if draw < top and draw < top * switch(world, time, cell, here):
                    cells.traits[cell] = primitives.switched(cells.traits[cell], own.becomes[kind])
        return Tally(n, dead, occupied), GOES_ON

    return step


def _check_of(rules: list[Rule]) -> Callable[[World, float, int], None]:
    """Every cell is asked for every rule. A value that needs no check is not used, and so not computed."""
    division, growth, migration, death, switch, potential = rules

    @inlined
    def check(world: World, time: float, count: int) -> None:
        for cell in range(count):
            here = world.cells.y[cell], world.cells.x[cell]
            division(world, time, cell, here)
            growth(world, time, cell, here)
            migration(world, time, cell, here)
            death(world, time, cell, here)
            switch(world, time, cell, here)
            potential(world, time, cell, here)

    return check


@cache
def run_of(outline: Outline) -> Callable[..., tuple[int, Tally, int]]:
    """What advances a replica to a goal. It returns the tick, the tally, and why it has ended."""
    rules = [_rule(outline, name) for name in RULES]
    step, check = _step_of(outline, rules), _check_of(rules)
    senses, is_checked = bool(outline.densities), bool(outline.checked)

    @numba.njit(nogil=True)
    def run(
        world: World, sensing: Sensing, key: np.uint64, tick: int, goal: tuple[int, int, int], tally: Tally
    ) -> tuple[int, Tally, int]:
        (last_tick, squares, zero_tick), shared, rng = goal, world.shared, np.zeros(1, np.uint64)
        if senses:
            density.smooth(world.grid, sensing)
        while tick < last_tick:
            if squares and not 0 < tally.occupied < squares and tick % shared.ticks_per_step == 0:
                break
            time = 0.0 if squares else (tick + 0.5 - zero_tick) * shared.tick_days
            if is_checked and shared.needs_checks and tick % _CHECK_PERIOD == 0:
                check(world, time, tally.cells)
            rng[0] = key + np.uint64(tick) * np.uint64(0xD1342543DE82EF95)
            rng[0] = np.uint64(uniform(rng) * 2.0**63)
            tally, reason = step(world, time, rng, tick, tally)
            if reason != GOES_ON or world.fault[0] >= 0:
                return tick, tally, reason if reason != GOES_ON else FAULT
            tick += 1
            if senses and tick % shared.ticks_per_sensing == 0:
                density.recount(world.cells, tally.cells, sensing)
                density.smooth(world.grid, sensing)
        return tick, tally, GOES_ON

    return run
