"""The paper's step, word for word: as often as there are cells and actions, a random cell tries a random one.

Death and switching are further actions. What a model does not use is a constant False, and is compiled away.
"""

import math
from collections.abc import Callable
from functools import cache

import numba
import numpy as np

from cellca_jax.model.columns import NOTHING
from cellca_jax.model.outline import Outline
from cellca_jax.model.rules import RULES
from cellca_jax.sequential import density, primitives
from cellca_jax.sequential.formulas import inlined
from cellca_jax.sequential.primitives import OUTSIDE, Index, Random, in_grains, uniform
from cellca_jax.sequential.sensing import Rule, rule_of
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
_POTENTIAL = list(RULES).index("potential")

Count = Callable[[World, Index, int], None]


def _try_move_of(outline: Outline, potential: Rule, count: Count) -> Callable[..., tuple[int, int]]:
    persists, has_potential = outline.persists, outline.has_potential

    @inlined
    def try_move(world: World, time: float, rng: Random, cell: Index, kind: int) -> tuple[int, int]:
        """It returns the squares gained, and whether the run goes on."""
        shared, own, cells, squares, _, fault = world
        here, move = cells.square[cell], int(uniform(rng) * shared.neighbours)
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
        if squares.used[there] + cells.area[cell] > shared.a_max:
            return 0, GOES_ON
        if has_potential:
            descent = potential(world, time, cell, here) - potential(world, time, cell, there)
            if math.isnan(descent):
                fault[0], fault[1], fault[2] = _POTENTIAL, kind, descent
            if descent < 0 and uniform(rng) >= math.exp(descent):
                return 0, GOES_ON
        if persists:
            cells.columns[cell, HEADING] = move
        count(world, cell, -1)
        gained = primitives.move(world, cell, squares.moves[move], there)
        count(world, cell, 1)
        return gained, GOES_ON

    return try_move


def _step_of(outline: Outline, rules: list[Rule], count: Count) -> Callable[..., tuple[Totals, int]]:
    division, growth, migration, death, switch, potential = rules
    try_move, has_types = _try_move_of(outline, potential, count), outline.types > 1
    is_mortal, switches, senses_time = outline.is_mortal, outline.switches, outline.senses("time")
    actions = 3 + is_mortal + switches

    @inlined
    def step(
        world: World, start: float, days: float, rng: Random, tick: int, totals: Totals
    ) -> tuple[Totals, int]:
        """The picks share the tick's `days` evenly, and each happens at a random moment of its share."""
        (shared, own, cells, squares, _, _), (n, dead, occupied) = world, totals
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
                    count(world, cell, 1)
                    n += 1
            elif action == _MIGRATE:
                top = own.move_chance[kind]
                if draw < top and draw < top * migration(world, time, cell, here):
                    gained, reason = try_move(world, time, rng, cell, kind)
                    if reason != GOES_ON:
                        return totals, reason
                    occupied += gained
            elif action == _GROW:
                rate = own.alpha[kind] * cells.area[cell] * max(0.0, growth(world, time, cell, here))
                granted = in_grains(
                    min(rate * shared.tick_days, shared.a_max - squares.used[here]), shared.grain
                )
                cells.area[cell] += granted
                squares.used[here] += granted
            elif is_mortal and action == _DIE:
                top = own.death_chance[kind]
                if draw < top and draw < top * death(world, time, cell, here):
                    count(world, cell, -1)
                    occupied += primitives.remove(world, cell, n - 1, tick)
                    n, dead = n - 1, dead + 1
            elif switches:
                top = own.switch_chance[kind]
                if draw < top and draw < top * switch(world, time, cell, here):
                    count(world, cell, -1)
                    cells.columns[cell, TYPE] = own.becomes[kind]
                    primitives.set_columns(cells, cell, shared.at_switch)
                    count(world, cell, 1)
        return Totals(n, dead, occupied), GOES_ON

    return step


def _check_of(rules: list[Rule]) -> Callable[[World, float, int], None]:
    """Every cell is asked for every rule. A value that needs no check is not used, and so not computed."""
    division, growth, migration, death, switch, potential = rules

    @inlined
    def check(world: World, time: float, count: int) -> None:
        for index in range(count):
            cell = np.uint32(index)
            here = world.cells.square[cell]
            division(world, time, cell, here)
            growth(world, time, cell, here)
            migration(world, time, cell, here)
            death(world, time, cell, here)
            switch(world, time, cell, here)
            potential(world, time, cell, here)

    return check


@inlined
def _age(world: World, count: int) -> None:
    for cell in range(count):
        for column in range(len(world.shared.rate)):
            world.cells.columns[cell, column] += world.shared.rate[column] * world.shared.tick_days


@cache
def run_of(outline: Outline) -> Callable[..., tuple[int, Totals, int]]:
    """What advances a replica to a goal. It returns the tick, the totals, and why it has ended."""
    rules = [rule_of(outline, name) for name in RULES]
    count: Count = density.count if outline.maps else inlined(lambda world, cell, sign: None)
    step, check = _step_of(outline, rules, count), _check_of(rules)
    is_checked, ages = bool(outline.checked), any(column.rate for column in outline.columns)

    @numba.njit(nogil=True)
    def run(
        world: World, key: np.uint64, tick: int, goal: tuple[int, int, int], totals: Totals
    ) -> tuple[int, Totals, int]:
        (last_tick, squares, zero_tick), shared, rng = goal, world.shared, np.zeros(1, np.uint64)
        for cell in range(totals.cells):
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
            if reason != GOES_ON or world.fault[0] >= 0:
                return tick, totals, reason if reason != GOES_ON else FAULT
            if ages:
                _age(world, totals.cells)
            tick += 1
        return tick, totals, GOES_ON

    return run
