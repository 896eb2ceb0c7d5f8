"""How real replicas grew. A replay follows them, since compiled GPU code cannot run without a GPU."""

from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from cellca_jax.core.areas import FULL, WALL
from cellca_jax.core.layouts.cells.state import CellList, plane_of
from cellca_jax.ensemble.executing.hardware import core_count, local_workers
from cellca_jax.ensemble.executing.replica import Replica
from cellca_jax.ensemble.planning.plan import Job, Plan
from cellca_jax.runtime.batch import JaxBatch
from cellca_jax.runtime.cells import CellsEngine


class Load(NamedTuple):
    """What decides the work for a tissue. The first axis is the replica."""

    cells: NDArray[np.float64]
    awake: NDArray[np.float64]
    watched: NDArray[np.float64]  # Squares in which room would wake a cell.
    occupied: NDArray[np.float64]  # Squares.
    fullest: NDArray[np.float64]  # The most cells in a square.
    reach: NDArray[np.float64]  # Squares from the origin to the furthest cell; 0 within a frame.
    has_room: NDArray[np.float64]


class Histories(NamedTuple):
    ticks: NDArray[np.float64]  # [replicas, times]
    sizes: Load  # At those ticks.
    zero_tick: NDArray[np.int32]

    def at(self, replicas: NDArray[np.intp], tick: NDArray[np.int32]) -> Load:
        """Between two times, cells multiply exponentially, and the rest is taken at its more costly end."""
        after = np.clip((self.ticks[replicas] < tick[:, None]).sum(axis=1), 1, self.ticks.shape[1] - 1)
        before, later = (Load(*(one[replicas, index] for one in self.sizes)) for index in (after - 1, after))
        start, end = self.ticks[replicas, after - 1], self.ticks[replicas, after]
        share = np.where(tick < end, (tick - start) / np.maximum(end - start, 1), 1)
        cells, awake = (
            np.round(first * (last / np.maximum(first, 1)) ** share)
            for first, last in ((before.cells, later.cells), (before.awake, later.awake))
        )
        occupied = np.where(tick < end, before.occupied, later.occupied)
        return later._replace(cells=cells, awake=awake, occupied=occupied, has_room=before.has_room)


class _SortingAsOnGpu(CellsEngine):
    chunk_ticks = sort_ticks_on_cpu = CellsEngine.sort_ticks_on_gpu


def _load(batch: JaxBatch[CellList]) -> list[float]:
    state: CellList = jax.tree.map(lambda leaf: np.asarray(leaf)[0], batch.now.state)
    used, reach = plane_of(state.used, batch.context.shape), 0
    is_taken = (used > 0) & (used < WALL)
    if batch.members[0].lattice.is_plane:
        reach = max(abs(np.flatnonzero(is_taken.any(axis)) - len(used) // 2).max() for axis in (0, 1))
    watched = 0 if state.sleep is None else max(0, state.sleep.watched[1] - state.sleep.watched[0])
    fullest = np.bincount(state.square[: state.cells]).max()
    found = state.cells, state.awake, watched, is_taken.sum(), fullest, reach, used.min() < FULL
    return list(np.array(found, float))


def _history(job: Job) -> tuple[list[list[float]], int]:
    """Rows of a tick and its load, just before and just after each sort; and the tick of time zero."""
    engine, (worker,) = _SortingAsOnGpu(), local_workers("cells", 1, "cpu")
    replica = Replica(job, engine, None)
    assert worker.port is not None
    batch = JaxBatch(engine, [replica.member], engine.first_shape(replica.member, False), 1, worker.port)
    rows = [[0.0, *_load(batch)]]
    while not replica.is_done:
        goal, (tick,) = replica.next_goal(batch.ticks[0]), batch.ticks
        if not replica.burns_in and (tick - goal.zero_tick) % engine.sort_ticks_on_gpu == 0:
            goal = goal._replace(tick=tick + 1)
        if batch.advance([goal]):
            batch.enlarge(batch.larger_shape(0))
            continue
        if (step := replica.new_step(batch.ticks[0], batch.occupied[0])) is not None:
            replica.record.step = step
        rows.append([batch.ticks[0], *_load(batch)])
    return rows, replica.record.zero_tick or 0


def record(plan: Plan, replicas: int) -> Histories:
    """Simulate the plan's first so many replicas on the CPU."""
    with ThreadPoolExecutor(core_count()) as threads:
        tables, zero_ticks = zip(*threads.map(_history, islice(plan.jobs(), replicas)), strict=True)
    longest = max(map(len, tables))
    ticks, *sizes = np.array([rows + rows[-1:] * (longest - len(rows)) for rows in tables]).transpose(2, 0, 1)
    return Histories(ticks, Load(*sizes), np.array(zero_ticks, np.int32))
