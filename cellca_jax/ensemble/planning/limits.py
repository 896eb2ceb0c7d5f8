"""What can be known about a run before it starts: its size, and whether it can work at all."""

import math
from functools import lru_cache

import numpy as np

from cellca_jax.core.window import Shape
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.errors import InputError, LimitError
from cellca_jax.model import mistakes, timetable
from cellca_jax.model.behaviour import Behaviour
from cellca_jax.model.forecast import (
    MOST_BURN_IN_DAYS,
    MOST_SQUARES_A_SIDE,
    SMALLEST_MEAN_SHARE,
    jammed_cells_per_square,
    multiplying_rates,
    travel_of,
)
from cellca_jax.model.maps import kernel_of
from cellca_jax.model.point import Point
from cellca_jax.model.space import FLAT

_MOST_TICKS = 2**31 - 1
_MOST_TRACKED_CUBES = 2**9
_BYTES_PER_CELL, _BYTES_PER_SQUARE, _BYTES_PER_SEEDED_SQUARE = 100, 14, 60


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if 1e8 <= count < 1e15 else f"{count / 1e9:.2g} GB"


def runaway_error(point: Point, when: str) -> LimitError:
    space = point.scenario.space
    name = "a0" if space == FLAT else "volume0"
    cause, remedy = f"{name}={getattr(point.parameters, name):g} {space.unit}", f"Raise {name}"
    if point.model.sets("division"):
        cause, remedy = "this division rule", "Make the rule stop small cells"
    return LimitError(
        f"Division runs away with {cause}: {when}, {space.square}s hold over "
        f"{1 / SMALLEST_MEAN_SHARE:.0f} cells, the model's limit. {remedy}, or lower days."
    )


@lru_cache(maxsize=4096)
def _least_rate(behaviour: Behaviour) -> float:
    """At which cells multiply at their worst size, down to the smallest that the model resolves."""
    if behaviour.model.removes:
        return 0
    log_cells = np.linspace(0, -math.log(SMALLEST_MEAN_SHARE), 30)
    rates = [multiplying_rates(behaviour, kind, log_cells) for kind in behaviour.kinds]
    return max(
        0, min(0 if some is None else float(some.min()) for some in rates) - behaviour.fastest.death_max
    )


def least_cells(point: Point, days: float) -> float:
    """A low estimate of the most cells in a run."""
    return point.scenario.initial_size(point.parameters)[0] * math.exp(
        min(_least_rate(point.behaviour) * days, 200)
    )


def _least_shape(point: Point, days: float) -> Shape:
    lattice = point.scenario.geometry(point.parameters)
    squares = point.scenario.initial_size(point.parameters)[1]
    sides = tuple(axis.squares or math.ceil(2 * lattice.space.radius(squares)) for axis in lattice.axes)
    return Shape(sides, math.ceil(least_cells(point, days))).carrying(point.behaviour.outline, lattice)


def least_bytes(point: Point, days: float) -> float:
    shape, seeded = _least_shape(point, days), point.scenario.initial_size(point.parameters)[1]
    of_squares = max(shape.squares * _BYTES_PER_SQUARE, seeded * _BYTES_PER_SEEDED_SQUARE)
    return float(shape.capacity * _BYTES_PER_CELL + of_squares + shape.bytes_carried(shape.capacity))


def expected_size(point: Point, days: float) -> tuple[float, list[float]]:
    """A rough guess of the final cell count and the window's sides, for estimates of memory."""
    scenario, parameters = point.scenario, point.behaviour.fastest
    (cells, squares), lattice = scenario.initial_size(parameters), scenario.geometry(parameters)
    crowding, diffusion = jammed_cells_per_square(point.behaviour, days), 0.375 * parameters.migration_rate
    # The tissue's front moves no faster than Fisher's wave, and strays diffuse ahead of it.
    advance = (
        math.sqrt(diffusion * min(parameters.gamma_max, parameters.alpha)) + parameters.drift_rate
    ) * days
    radius, strays = lattice.space.radius(squares), 4 * math.sqrt(2 * diffusion * days)
    sides = [
        (axis.squares or 2 * radius) + 2 * (advance + strays) * (axis.edge == "open") for axis in lattice.axes
    ]
    free = cells * math.exp(min(parameters.gamma_max * days, 200))
    room = lattice.open_squares if lattice.topology.is_closed else lattice.space.ball(radius + advance) / 2
    return max(cells, min(free, room * crowding)), sides


def check_point(point: Point, outputs: Outputs, ticks_per_step: int, memory: float) -> None:
    """Refuse at once what could only fail later."""
    scenario, behaviour = point.scenario, point.behaviour
    parameters = behaviour.fastest
    scenario.check(parameters)
    mistakes.refuse(behaviour)
    mistakes.refuse_fields(behaviour, scenario)
    timetable.occurrences(behaviour, outputs.days)
    if behaviour.outline.ever_senses_maps:
        kernel_of(scenario.geometry(parameters), point.parameters)
    if len(outputs.times) > 2 and outputs.every < parameters.step_days * (1 - 1e-6):
        raise InputError(
            f"every={outputs.every:g} d is shorter than the step dt={parameters.dt:g} min. "
            "Raise every, or lower dt."
        )
    if outputs.track and outputs.lag < parameters.dt:
        raise InputError(
            f"lag={outputs.lag:g} min is shorter than the step dt={parameters.dt:g} min. "
            "Raise lag, or lower dt."
        )
    burn_in = MOST_BURN_IN_DAYS if scenario.start_squares(parameters) else 0
    if parameters.steps(outputs.days + burn_in) * ticks_per_step > _MOST_TICKS:
        raise LimitError(f"The run needs over {_MOST_TICKS:,} steps. Lower days, or raise dt.")

    cells, squares = scenario.initial_size(parameters)
    final = least_cells(point, outputs.days)
    # The area over which free diffusion would spread the cells, at the density of its centre.
    lattice = scenario.geometry(parameters)
    axes = lattice.space.axes
    spread = squares ** (2 / axes) + 1.5 * math.pi * parameters.migration_rate * outputs.days
    spread = (math.sqrt(spread) + 2 * parameters.drift_rate * outputs.days) ** axes
    spread = lattice.open_squares if lattice.topology.is_closed else spread
    if cells / squares * SMALLEST_MEAN_SHARE > 1:
        raise InputError(
            f"The seeding puts over {1 / SMALLEST_MEAN_SHARE:.0f} cells in a {lattice.space.square}. "
            "Lower the density, or a_max."
        )
    if final / spread * SMALLEST_MEAN_SHARE > 1:
        raise runaway_error(point, f"by day {outputs.days:g}")
    _check_size(point, outputs.days, memory)
    if outputs.track and lattice.space != FLAT:
        _check_tracks(point, outputs.days)


def _check_size(point: Point, days: float, memory: float) -> None:
    scenario, shape, needed = point.scenario, _least_shape(point, days), least_bytes(point, days)
    sizes = filter(scenario.takes_numbers, type(scenario).model_fields)
    smaller = f"Make the {scenario.name} smaller ({', '.join(sizes)})"
    domain = " × ".join(f"{side:,}" for side in shape.sides) + f" {scenario.space.square}s"
    if needed > memory:
        carried = {"variable": shape.variables, "field": shape.fields}
        besides = "".join(f", {count} {kind}{'s' * (count > 1)}" for kind, count in carried.items() if count)
        raise LimitError(
            f"One replica has {domain}{besides} and at least {shape.capacity:.2g} cells. It needs "
            f"{gigabytes(needed)} of memory, but {gigabytes(memory)} is free. {smaller}."
        )
    if max(shape.sides) >= MOST_SQUARES_A_SIDE - 2 or shape.squares > MOST_SQUARES_A_SIDE**2:
        raise LimitError(
            f"{domain} are over the limit of {MOST_SQUARES_A_SIDE:,} a side, or "
            f"{MOST_SQUARES_A_SIDE**2:,} in all. {smaller}."
        )


def _check_tracks(point: Point, days: float) -> None:
    """A tracked cell's place is one number, of which each of three axes has ten bits."""
    behaviour, lattice = point.behaviour, point.scenario.geometry(point.parameters)
    cells, squares = point.scenario.initial_size(point.parameters)
    start = max(*lattice.frame.sides, lattice.space.radius(squares))
    walled = "walls" in lattice.topology.edges
    if start + (0 if walled else travel_of(behaviour, cells, days, 0)) >= _MOST_TRACKED_CUBES:
        raise LimitError(
            "In three dimensions cells are tracked over "
            f"{_MOST_TRACKED_CUBES * point.parameters.square_side:,.0f} µm along an axis, and these may go "
            "further. Lower days, v_max or drift_max, or drop --track."
        )


def check_buffers(needed: int, side: int, memory: float) -> None:
    if needed > memory or side > MOST_SQUARES_A_SIDE:
        raise LimitError(
            f"A replica outgrew the memory: it needs {gigabytes(needed)}, and each worker has "
            f"{gigabytes(memory)}. Lower days, shrink the scenario, or use --workers 1."
        )
