"""The buffers of a `System`, and the bounds of its loops."""

import math
from typing import cast

import numpy as np

from cellca_jax.core import maps, rates
from cellca_jax.core.areas import check_rounding
from cellca_jax.core.backend import Plain
from cellca_jax.core.context import Context
from cellca_jax.core.layouts.base import Held, Layout, Population
from cellca_jax.core.layouts.cells import CellsLayout
from cellca_jax.core.stepper import Stepper
from cellca_jax.core.window import Shape
from cellca_jax.data.units import to_count, to_positive
from cellca_jax.errors import InputError, LimitError
from cellca_jax.model import mistakes, timetable
from cellca_jax.model.forecast import MOST_SQUARES_A_SIDE, Ceiling, ceiling_of
from cellca_jax.model.point import Point
from cellca_jax.model.scenarios.seeding import Sowing
from cellca_jax.model.tracing import Traced

_MOST_ENTRIES = 2**29  # Of an array.
_CELLS_PER_SQUARE = 40  # At the end of a burn-in, in which cells may have jammed.


def _shape_of(
    layout: Layout[Held], extremes: list[Point], sowing: Sowing, days: float, capacity: object, margin: object
) -> Shape:
    scenario, parameters, _ = extremes[0]
    most = Ceiling(*map(max, *(ceiling_of(point, sowing, days) for point in extremes)))
    travel = most.travel if margin is None else to_positive(margin, "µm", "margin") / parameters.square_side
    lattice = scenario.geometry(parameters)
    sides = [2 * (reach + math.ceil(travel) + 2) for reach in lattice.reach(sowing.position)]
    room = None if capacity is None else to_count(capacity, "capacity")
    shape = layout.shape_for(lattice, sides, most, room).carrying(extremes[0].behaviour.outline, lattice)
    if max(shape.sides) > MOST_SQUARES_A_SIDE or max(layout.slots(shape), shape.squares) > _MOST_ENTRIES:
        raise LimitError(
            f"One replica would need room for {layout.slots(shape):.2g} cells on {shape.squares:.2g} "
            f"squares, and the limit of each is {_MOST_ENTRIES:.2g}. "
            "Lower days or the ranges, or give capacity and margin."
        )
    return shape


def _stepper(layout: Layout[Held], traced: Traced, shape: Shape) -> Stepper[Held]:
    scenario, parameters, _ = top = traced.extremes()[0]
    behaviour, lattice = top.behaviour, scenario.geometry(parameters)
    needed = (rates.ticks_per_step(one.behaviour, layout.offers_each_direction) for one in traced.extremes())
    ticks = rates.whole_periods(max(needed))
    pace = rates.pace_of(behaviour, layout.offers_each_direction, ticks)
    most = rates.rates_of(behaviour.values(), behaviour.outline, lattice, pace, True, np)
    context = Context(
        shape,
        behaviour.outline,
        Plain(),
        layout.border,
        extent=int(1.5 * scenario.initial_size(parameters)[0]),
        draws=pace.draws,
        passes=maps.passes_needed(lattice, parameters) if behaviour.outline.ever_senses_maps else 0,
        rounds=math.ceil(1.001 * most.move_chance * pace.parts) or 1,
        cells_per_candidate=int(0.999 / max(float(most.candidate_chance), 1e-4)),
    )
    return Stepper(layout, context, pace, traced)


def stepper_of(
    layout: Layout[Held], traced: Traced, days: float, capacity: object, margin: object
) -> Stepper[Held]:
    if days < 0:
        raise InputError(f"days={days:g} is out of range. Give 0 or more.")
    extremes = traced.extremes()
    (scenario, _, _), top = extremes[0], extremes[0].behaviour.fastest
    scenario.check(top)
    mistakes.refuse(traced.point.behaviour)
    mistakes.refuse(extremes[0].behaviour)
    mistakes.refuse_fields(traced.point.behaviour, scenario)
    timetable.occurrences(traced.point.behaviour, days)
    cells, squares = scenario.initial_size(top)[0], math.prod(scenario.geometry(top).frame.sides)
    if max(cells, squares) > _MOST_ENTRIES:
        raise LimitError(
            f"The {scenario.name} starts with {cells:.2g} cells, and is too large. Make it smaller."
        )
    sowing = scenario.sowing(top)
    fitting = scenario.space.full_size(top.a_max) / np.maximum(sowing.most, 1)
    check_rounding(np.minimum(sowing.area, fitting), top.a_max, scenario.space)
    return _stepper(layout, traced, _shape_of(layout, extremes, sowing, days, capacity, margin))


def for_burn_in(stepper: Stepper[Held]) -> Stepper[Population]:
    (scenario, parameters, _), shape = stepper.traced.point, stepper.context.shape
    cells = min(stepper.layout.slots(shape), _CELLS_PER_SQUARE * scenario.start_squares(parameters))
    shape = CellsLayout().shape_for(stepper.lattice, shape.sides, Ceiling(cells, 0, 0), None)
    shape = shape.carrying(stepper.context.outline, stepper.lattice)
    return cast(Stepper[Population], _stepper(CellsLayout(), stepper.traced, shape))
