"""What can be known about a run before it starts: its size, and whether it can work at all."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.errors import InputError, LimitError
from cellca_jax.model.behaviour import Behaviour, Kind, multiplying
from cellca_jax.model.point import Point
from cellca_jax.model.smoothing import kernel_of

# Below this share of a_max, the engines' integer areas are too coarse to trust.
SMALLEST_MEAN_SHARE = 1 / 1000
MOST_BURN_IN_DAYS = 100
_MOST_TICKS = 2**31 - 1
MOST_SQUARES_A_SIDE = 30_000  # Squares are numbered in 32 bits.
_BYTES_PER_CELL, _BYTES_PER_SQUARE = 100, 14
_LOG_STEP = 0.1
_USUAL_JAM = 30  # Cells in a square, as in the paper's box.


def gigabytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if 1e8 <= count < 1e15 else f"{count / 1e9:.2g} GB"


def runaway_error(point: Point, when: str) -> LimitError:
    cause, remedy = f"a0={point.parameters.a0:g} µm²", "Raise a0"
    if point.model.sets("division"):
        cause, remedy = "this division rule", "Make the rule stop small cells"
    return LimitError(
        f"Division runs away with {cause}: {when}, squares hold over "
        f"{1 / SMALLEST_MEAN_SHARE:.0f} cells, the model's limit. {remedy}, or lower days."
    )


def _multiplying_rates(
    behaviour: Behaviour, kind: Kind, log_cells: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Of the cells of squares that so many fill. None if their division depends on more than their size."""
    rates, stages = (
        behaviour.division_rate(kind.parameters.a_max * np.exp(-log_cells), kind),
        kind.parameters.stages,
    )
    return (
        None
        if rates is None
        else np.nan_to_num(rates).clip(0, kind.parameters.gamma_max) * stages * multiplying(stages)
    )


@lru_cache(maxsize=4096)
def jammed_cells_per_square(behaviour: Behaviour, days: float) -> float:
    """Cells in a square that starts as one and cannot grow: d ln n / dt = γ(a_max / n)."""
    log_cells, most = np.arange(0, 10, _LOG_STEP), 1.0
    for kind in behaviour.kinds:
        if (rates := _multiplying_rates(behaviour, kind, log_cells)) is None:
            most = max(most, _USUAL_JAM)
        else:
            arrivals = np.cumsum(_LOG_STEP / np.maximum(rates, 1e-30))
            most = max(most, math.exp(_LOG_STEP * np.count_nonzero(arrivals <= days)))
    return most


@lru_cache(maxsize=4096)
def _least_rate(behaviour: Behaviour) -> float:
    """At which cells multiply at their worst size, down to the smallest that the model resolves."""
    log_cells = np.linspace(0, -math.log(SMALLEST_MEAN_SHARE), 30)
    rates = [_multiplying_rates(behaviour, kind, log_cells) for kind in behaviour.kinds]
    return max(
        0, min(0 if some is None else float(some.min()) for some in rates) - behaviour.fastest.death_max
    )


def least_cells(point: Point, days: float) -> float:
    """A low estimate of the most cells in a run."""
    return point.scenario.initial_size(point.parameters)[0] * math.exp(
        min(_least_rate(point.behaviour) * days, 200)
    )


def least_bytes(point: Point, days: float) -> float:
    return least_cells(point, days) * _BYTES_PER_CELL


def expected_size(point: Point, days: float) -> tuple[float, list[float]]:
    """A rough guess of the final cell count and the window's sides, for estimates of memory."""
    scenario, parameters = point.scenario, point.behaviour.fastest
    (cells, squares), geometry = scenario.initial_size(parameters), scenario.geometry(parameters)
    crowding, diffusion = jammed_cells_per_square(point.behaviour, days), 0.375 * parameters.migration_rate
    # The tissue's front moves no faster than Fisher's wave, and strays diffuse ahead of it.
    advance = math.sqrt(diffusion * min(parameters.gamma_max, parameters.alpha)) * days
    radius, strays = math.sqrt(squares / math.pi), 4 * math.sqrt(2 * diffusion * days)
    sides = [
        (axis.squares or 2 * radius) + 2 * (advance + strays) * (axis.edge == "open")
        for axis in geometry.axes
    ]
    free = cells * math.exp(min(parameters.gamma_max * days, 200))
    room = geometry.open_squares if geometry.topology.is_closed else math.pi * (radius + advance) ** 2 / 2
    return max(cells, min(free, room * crowding)), sides


def check_point(point: Point, outputs: Outputs, ticks_per_step: int, memory: float) -> None:
    """Refuse at once what could only fail later."""
    scenario, behaviour = point.scenario, point.behaviour
    parameters = behaviour.fastest
    scenario.check(parameters)
    behaviour.check()
    if behaviour.outline.densities:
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
    geometry = scenario.geometry(parameters)
    spread = squares + 1.5 * math.pi * parameters.migration_rate * outputs.days
    spread = geometry.open_squares if geometry.topology.is_closed else spread
    if cells / squares * SMALLEST_MEAN_SHARE > 1:
        raise InputError(
            f"The seeding puts over {1 / SMALLEST_MEAN_SHARE:.0f} cells in a square. "
            "Lower the density, or a_max."
        )
    if final / spread * SMALLEST_MEAN_SHARE > 1:
        raise runaway_error(point, f"by day {outputs.days:g}")
    needed = least_bytes(point, outputs.days)
    sizes = filter(scenario.takes_numbers, type(scenario).model_fields)
    smaller = f"Make the {scenario.name} smaller ({', '.join(sizes)})."
    if needed > memory or squares > MOST_SQUARES_A_SIDE**2 / 2:
        free = f", but {gigabytes(memory)} is free" * math.isfinite(memory)
        raise LimitError(
            f"One replica has at least {final:.2g} cells and needs {gigabytes(needed)} of memory{free}. "
            f"{smaller}"
        )
    if max(axis.squares for axis in geometry.axes) >= MOST_SQUARES_A_SIDE - 2 or (
        geometry.x.squares * geometry.y.squares * _BYTES_PER_SQUARE > memory
    ):
        raise LimitError(
            f"{geometry.x.squares:,} × {geometry.y.squares:,} squares are more than the memory holds, or "
            f"over the limit of {MOST_SQUARES_A_SIDE:,} a side. {smaller}"
        )


def check_buffers(needed: int, side: int, memory: float) -> None:
    if needed > memory or side > MOST_SQUARES_A_SIDE:
        raise LimitError(
            f"A replica outgrew the memory: it needs {gigabytes(needed)}, and each worker has "
            f"{gigabytes(memory)}. Lower days, shrink the scenario, or use --workers 1."
        )
