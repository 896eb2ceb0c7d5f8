"""What a plan will cost, without running it."""

import math
from typing import NamedTuple

from cellca_jax.ensemble.assembling.assemble import Assembly
from cellca_jax.ensemble.executing.runner import Pool, device_name, expected_shape, refused_points
from cellca_jax.ensemble.planning import limits
from cellca_jax.ensemble.planning.outputs import Outputs
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.store import MemoryStore
from cellca_jax.runtime.engines import get_engine

_CSV_BYTES_PER_ROW = 70
_SAVED_BYTES_PER_CELL = 8
_PROCESS_BYTES = 600e6  # Python, JAX and a compilation.


class _Figures(NamedTuple):
    points: int
    runs: int
    engine: str
    memory_per_worker: float
    series: float
    result: float
    disk: float
    refused: dict[int, str]


class Estimate(_Figures):
    """Sizes are in bytes, and good to a factor of a few."""

    device = "cpu"  # No field, since programs unpack the tuple.


def estimate_cost(plan: Plan, pool: Pool, keep_cells: bool) -> Estimate:
    engine, refused = get_engine(plan.engine), refused_points(plan, pool)
    one_run = Plan(
        plan.scenario,
        plan.parameters,
        Outputs(plan.outputs.days, plan.outputs.every, maps=()),
        1,
        plan.seed,
        plan.engine,
        model=plan.model,
    )
    result = series = float(Assembly(one_run, MemoryStore(), "").blueprint.nbytes) * plan.runs
    memory = final_states = 0.0
    device, variables = device_name(plan, pool), len(plan.model.variables)
    for point in set(range(len(plan.design))) - refused.keys():
        shape = expected_shape(plan, point)
        cells, _ = limits.expected_size(plan.point(point), plan.outputs.days)
        memory = max(
            memory, engine.bytes_needed(shape) * min(engine.widths(shape, device != "cpu")[-1], plan.runs)
        )
        result += (
            4
            * shape.squares
            * len(plan.map_times)
            * plan.mapped_replicas
            * (1 + len(plan.model.types) + variables + len(plan.model.fields))
        )
        if not plan.geometry(point).is_plane:
            result += 4 * shape.sides[0] * len(plan.outputs.times) * plan.replicas
        result += (
            cells
            * plan.replicas
            * ((20 + 4 * variables) * len(plan.cell_times) + (28 + 16 * variables) * plan.outputs.track)
        )
        final_states += (_SAVED_BYTES_PER_CELL + 4 * variables) * cells * plan.replicas * keep_cells
        final_states += 4 * shape.fields * math.prod(shape.frame) * plan.replicas * keep_cells
    # The batches that the result is made from are on disk too.
    disk = 2 * result + final_states + _CSV_BYTES_PER_ROW * plan.runs * len(plan.outputs.times)
    memory = min(memory, pool.largest_memory(plan.engine)) + _PROCESS_BYTES
    estimate = Estimate(len(plan.design), plan.runs, plan.engine, memory, series, result, disk, refused)
    estimate.device = device
    return estimate
