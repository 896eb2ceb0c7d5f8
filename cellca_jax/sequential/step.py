"""The paper's step, word for word: as often as there are cells and actions, a random cell tries a random one.

Death, switching and drift are further actions. What a model does not use is compiled away.
"""

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from cellca_jax.model.columns import NOTHING
from cellca_jax.model.outline import Outline
from cellca_jax.sequential import density, primitives, variables
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.primitives import OUTSIDE, Index, Random, in_grains, uniform
from cellca_jax.sequential.sensing import rule_of, several_of
from cellca_jax.sequential.state import (
    EDGE_REACHED,
    FAULT,
    GOES_ON,
    HEADING,
    LIST_FULL,
    STAGE,
    TYPE,
    Totals,
    World,
)

_CHECK_PERIOD = 3  # In ticks, as in the JAX engines.
_DIVIDE, _MIGRATE, _GROW, _DIE = range(4)

Count = Callable[[World, Index, int], None]


def _try_move_of(outline: Outline, count: Count, is_random: bool) -> Callable[..., tuple[int, int]]:
    """A step of drift ignores the heading and the potential."""
    persists, has_potential = outline.persists and is_random, outline.has_potential and is_random
    potential, number = rule_of(outline, "potential"), [*outline.checked, "potential"].index("potential")

    @inlined
    def try_move(
        world: World, time: float, rng: Random, cell: Index, kind: int, move: int
    ) -> tuple[int, int]:
        """It returns the squares gained, and whether the run goes on."""
        shared, own, cells, squares, fault = world.shared, world.own, world.cells, world.squares, world.fault
        here = cells.square[cell]
        if persists:
            if cells.columns[cell, HEADING] != NOTHING and uniform(rng) < own.persistence[kind]:
                move = int(cells.columns[cell, HEADING])
            cells.columns[cell, HEADING] = NOTHING
        if squares.refused[here] >> move & 1:
            return 0, GOES_ON
        found = primitives.neighbour(world, cell, squares.moves[move])
        if found == OUTSIDE:
            return 0, EDGE_REACHED
        there = np.uint32(found)
        if squares.used[there] + cells.area[cell] > shared.full_size:
            return 0, GOES_ON
        if has_potential:
            descent = potential(world, time, cell, here) - potential(world, time, cell, there)
            if math.isnan(descent):
                fault[0], fault[1], fault[2] = number, kind, descent
            if descent < 0 and uniform(rng) >= math.exp(descent):
                return 0, GOES_ON
        if persists:
            cells.columns[cell, HEADING] = move
        count(world, cell, -1)
        gained = primitives.move(world, cell, squares.moves[move], there)
        count(world, cell, 1)
        return gained, GOES_ON

    return try_move


def _step_of(outline: Outline, count: Count) -> Callable[..., tuple[Totals, int]]:
    division, growth, migration, death = (
        rule_of(outline, name) for name in ("division", "growth", "migration", "death")
    )
    switch, drift = (several_of(outline, outline.named(name)) for name in ("switch", "drift"))
    try_move, try_drift = _try_move_of(outline, count, True), _try_move_of(outline, count, False)
    hand_on, has_variables = variables.hand_on_of(outline, count), bool(outline.variables)
    has_types, fates, axes = outline.types > 1, len(outline.named("switch")), len(outline.named("drift"))
    is_mortal, switches, senses_time = outline.is_mortal, outline.switches, outline.senses("time")
    actions = 3 + is_mortal + switches + outline.drifts

    @inlined
    def step(
        world: World, start: float, days: float, rng: Random, tick: int, totals: Totals
    ) -> tuple[Totals, int]:
        """The picks share the tick's `days` evenly, and each happens at a random moment of its share."""
        shared, own, cells, squares = world.shared, world.own, world.cells, world.squares
        n, dead, occupied = totals
        picks = actions * n
        for pick in range(picks):
            if is_mortal and not n:
                break
            cell, action, draw = np.uint32(uniform(rng) * n), int(uniform(rng) * actions), uniform(rng)
            here, kind = cells.square[cell], int(cells.columns[cell, TYPE]) if has_types else 0
            time = start + (pick + uniform(rng)) / picks * days if senses_time else start
            # A formula is costly, and matters only if the draw is below its top rate.
            if action == _DIVIDE:
                top = own.advance_chance[kind]
                if not (draw < top and draw < top * division(world, time, cell, here)):
                    continue
                if cells.columns[cell, STAGE] < own.last_stage[kind]:
                    cells.columns[cell, STAGE] += 1
                    continue
                if n == len(cells.area) or n + dead == len(cells.log):
                    return totals, LIST_FULL
                share = primitives.daughter_share(rng, own.sigma[kind], own.f_min[kind])
                given = in_grains(share * cells.area[cell], shared.grain)
                if given > 0:
                    primitives.split(world, cell, given, Totals(n, dead, occupied), tick)
                    if has_variables:
                        hand_on(world, time, cell, np.uint32(n))
                    else:
                        count(world, cell, 1)
                    n += 1
            elif action == _MIGRATE:
                top = own.move_chance[kind]
                if draw < top and draw < top * migration(world, time, cell, here):
                    gained, reason = try_move(
                        world, time, rng, cell, kind, int(uniform(rng) * shared.neighbours)
                    )
                    if reason != GOES_ON:
                        return totals, reason
                    occupied += gained
            elif action == _GROW:
                rate = own.alpha[kind] * cells.area[cell] * max(0.0, growth(world, time, cell, here))
                granted = in_grains(
                    min(rate * shared.tick_days, shared.full_size - squares.used[here]), shared.grain
                )
                cells.area[cell] += granted
                squares.used[here] += granted
            elif is_mortal and action == _DIE:
                top = own.death_chance[kind]
                if draw < top and draw < top * death(world, time, cell, here):
                    count(world, cell, -1)
                    occupied += primitives.remove(world, cell, n - 1, tick)
                    n, dead = n - 1, dead + 1
            elif axes > 0 and action == actions - 1:
                top, axis = own.drift_chance[kind], int(uniform(rng) * axes)
                share = drift(world, time, cell, here, axis) if draw < top else 0
                if draw < top * abs(share):
                    gained, reason = try_drift(world, time, rng, cell, kind, axis + axes * (share < 0))
                    if reason != GOES_ON:
                        return totals, reason
                    occupied += gained
            elif switches:
                top, fate = own.switch_chance[kind], int(uniform(rng) * fates) if fates > 1 else 0
                if draw < top and draw < top * switch(world, time, cell, here, fate):
                    count(world, cell, -1)
                    cells.columns[cell, TYPE] = own.becomes[kind, fate]
                    primitives.set_columns(cells, cell, shared.at_switch)
                    count(world, cell, 1)
        return Totals(n, dead, occupied), GOES_ON

    return step


def _check_of(outline: Outline) -> Callable[[World, float, int], None]:
    """Every cell is asked for every formula that may leave its bounds."""
    watched, count = several_of(outline, outline.watched), len(outline.watched)

    @inlined
    def check(world: World, time: float, cells: int) -> None:
        for which in range(count):
            for cell in range(cells):
                watched(world, time, np.uint32(cell), world.cells.square[cell], which)

    return check


@cache
def run_of(outline: Outline) -> Callable[..., tuple[int, Totals, int]]:
    """What advances a replica to a goal. It returns the tick, the totals, and why it has ended."""
    count: Count = density.count if outline.maps else inlined(lambda world, cell, sign: None)
    if outline.sums_variables:
        count = density.count_with_variables
    step, check = _step_of(outline, count), _check_of(outline)
    advance, has_variables, is_checked = (
        variables.advance_of(outline),
        bool(outline.variables),
        bool(outline.watched),
    )

    @numba.njit(nogil=True)
    def run(
        world: World, key: np.uint64, tick: int, goal: tuple[int, int, int], totals: Totals, is_counted: bool
    ) -> tuple[int, Totals, int]:
        (last_tick, squares, zero_tick), shared = goal, world.shared
        # The compiler keeps a new array in a register, but formulas can only draw from the world's.
        rng = world.rng if has_variables else np.zeros(1, np.uint64)
        for cell in range(0 if is_counted else totals.cells):
            count(world, np.uint32(cell), 1)
        while tick < last_tick:
            if squares and not 0 < totals.occupied < squares and tick % shared.ticks_per_step == 0:
                break
            days = 0.0 if squares else shared.tick_days  # The clock stands still in a burn-in.
            start = (tick - zero_tick) * days
            if is_checked and shared.needs_checks and tick % _CHECK_PERIOD == 0:
                check(world, start + days / 2, totals.cells)
            rng[0] = key + np.uint64(tick) * np.uint64(0xD1342543DE82EF95)
            rng[0] = np.uint64(uniform(rng) * 2.0**63)
            totals, reason = step(world, start, days, rng, tick, totals)
            if reason != GOES_ON:
                return tick, totals, reason
            if world.fault[0] >= 0:
                if has_variables:  # One of them may be the cause.
                    check(world, start + days / 2, totals.cells)
                return tick, totals, FAULT
            if has_variables:
                advance(world, start + days / 2, totals.cells)
            tick += 1
        return tick, totals, GOES_ON

    return run
