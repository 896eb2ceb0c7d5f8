"""Whether a GPU would save more time than it takes to compile for it."""

import math

from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.runtime.jax_engine import ACCELERATOR_WIDTHS

# Round figures from docs/performance.md. Those for a GPU are estimates.
_COMPILE_SECONDS, _LAUNCH_SECONDS_PER_STEP = 15, 4e-4
_CELL_STEPS_PER_SECOND = {"core": 4e8, "gpu": 4e9}
_SQUARE_STEPS_PER_SECOND = {"core": 1e8, "gpu": 2.5e8}  # Of each field.
_SQUARES_SLOWDOWN = 10  # In the open, where most of their slots are empty.


def gpu_pays(plan: Plan, cores: int, repeats: int = 1) -> bool:
    """For the plan's runs, so many times over. It ignores the cache, so that a command chooses alike."""
    point, runs = plan.point(0), plan.runs * repeats
    first = max(point.scenario.initial_size(point.parameters)[0], 1)
    last = max(limits.expected_size(point, plan.outputs.days)[0], 1.01 * first)
    steps = point.parameters.steps(plan.outputs.days)
    work = steps * (last - first) / math.log(last / first)  # As if cells multiplied evenly.
    if plan.engine == "squares" and not plan.geometry(0).topology.is_closed:
        work *= _SQUARES_SLOWDOWN
    solving = steps * len(plan.model.fields) * math.prod(plan.geometry(0).frame.sides)
    each = {
        on: work / pace + solving / _SQUARE_STEPS_PER_SECOND[on]
        for on, pace in _CELL_STEPS_PER_SECOND.items()
    }
    on_cpu, on_gpu = each["core"] * math.ceil(runs / cores), each["gpu"] * max(runs, ACCELERATOR_WIDTHS[0])
    return on_cpu > on_gpu + steps * _LAUNCH_SECONDS_PER_STEP + _COMPILE_SECONDS
