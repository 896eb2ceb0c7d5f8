"""The real scheduler, on a stand-in for a GPU that compiles each program, and counts what it does."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.benchmark.gpu import cards
from cellca_jax.benchmark.gpu.histories import Histories
from cellca_jax.benchmark.gpu.hlo import CompiledCode, Cost
from cellca_jax.benchmark.gpu.layouts import LAYOUTS
from cellca_jax.core.context import Setup
from cellca_jax.core.layouts.base import Population
from cellca_jax.core.layouts.cells.state import CellList
from cellca_jax.core.layouts.squares.state import SquareSlots
from cellca_jax.core.rates import PERIOD
from cellca_jax.core.step import Moment
from cellca_jax.ensemble.assembling.assemble import to_dataset
from cellca_jax.ensemble.executing.hardware import USABLE_SHARE, Worker
from cellca_jax.ensemble.executing.runner import Resources, execute
from cellca_jax.ensemble.executing.stages import run_task
from cellca_jax.ensemble.executing.work import Watcher, Work
from cellca_jax.ensemble.planning.plan import Plan
from cellca_jax.ensemble.record import Records
from cellca_jax.ensemble.store import MemoryStore
from cellca_jax.runtime.batch import OUTLOOKS
from cellca_jax.runtime.chunk import FIRST_PHASE, Stop
from cellca_jax.runtime.compiler import Program, ProgramKey, compile_for_gpu
from cellca_jax.runtime.port import Port
from cellca_jax.runtime.tally import Tally

Tree = TypeVar("Tree")


@dataclass
class Counts:
    card: cards.Card
    compilations: int = 0
    compile_seconds: float = 0  # Measured here, tracing included.
    host_seconds: float = 0  # Measured here.
    calls: int = 0
    cost: Cost = field(default_factory=Cost)
    to_host: int = 0
    to_device: int = 0
    slots: float = 0  # Cell slots that ticks went over.
    useful_slots: float = 0  # Those that held a waking cell of a replica whose clock moved.
    memory: int = 0  # The most that one program needs.

    @property
    def waste(self) -> float:
        return 1 - self.useful_slots / self.slots

    @property
    def seconds(self) -> float:
        """An estimate, in which nothing overlaps."""
        link = (self.to_host + self.to_device) / cards.LINK_BYTES_PER_SECOND
        return self.cost.seconds(self.card) + link + self.calls * cards.CALL_SECONDS + self.host_seconds


@dataclass(eq=False)
class _Ghost:
    """In place of an array on the device. It has values only if the host or the replay needs them."""

    shape: tuple[int, ...]
    dtype: np.dtype[np.generic]
    values: NDArray[np.int32] | None = None
    was_read: bool = False

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def _ghosts(tree: Tree) -> Tree:
    return cast(Tree, jax.tree.map(lambda leaf: _Ghost(leaf.shape, leaf.dtype), tree))


def _values(ghost: Array) -> NDArray[np.int32]:
    values = cast(_Ghost, ghost).values
    assert values is not None
    return values


def _fill(ghost: Array, values: NDArray[np.generic]) -> None:
    cast(_Ghost, ghost).values = values.astype(ghost.dtype)


class _Compiled(NamedTuple):
    cost: Cost
    results: object


class _CountingPort(Port):
    def __init__(self, histories: Histories, card: cards.Card) -> None:
        super().__init__(cards.device_of(card), accelerator=True)
        self.counts, self.own_seconds = Counts(card), 0.0
        self._histories = histories
        self._programs: dict[ProgramKey, _Compiled] = {}
        self._history_of: dict[int, int] = {}  # By a replica's key.
        self._members = np.zeros(0, np.intp)

    @contextmanager
    def _not_the_hosts_work(self) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.own_seconds += time.perf_counter() - start

    def put(self, tree: Tree) -> Tree:
        ghosts = jax.tree.map(lambda leaf: _Ghost(leaf.shape, leaf.dtype, leaf), tree)
        self.counts.to_device += sum(ghost.nbytes for ghost in jax.tree.leaves(ghosts))
        if isinstance(tree, Setup):
            known = self._history_of
            numbers = [known.setdefault(key, len(known)) for key in tree.key.low.tolist()]
            self._members = np.array(numbers) % len(self._histories.ticks)
        return cast(Tree, ghosts)

    def get(self, array: Array) -> NDArray[np.int32]:
        ghost = cast(_Ghost, array)
        if not ghost.was_read:
            ghost.was_read = True
            self.counts.to_host += ghost.nbytes
            self.counts.cost += Cost(waits=1)
        return np.zeros(ghost.shape, ghost.dtype) if ghost.values is None else ghost.values

    def copy(self, tree: Tree) -> Tree:
        ghosts = jax.tree.leaves(tree)
        self.counts.cost += Cost(len(ghosts), traffic=2 * sum(ghost.nbytes for ghost in ghosts))
        return tree

    def finish(self, tree: Tree) -> Tree:
        self.counts.cost += Cost(waits=1)
        return tree

    def _compile(self, program: Program, arguments: tuple[object, ...]) -> _Compiled:
        start, place = time.perf_counter(), jax.sharding.SingleDeviceSharding(self.device)
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=place), arguments
        )
        with tempfile.TemporaryDirectory() as empty_cache:
            compiled = compile_for_gpu(program.lower(shapes, "cuda", Path(empty_cache)))
        self.counts.compilations += 1
        self.counts.compile_seconds += time.perf_counter() - start
        if needs := compiled.memory_analysis():
            held = needs.argument_size_in_bytes + needs.output_size_in_bytes + needs.temp_size_in_bytes
            self.counts.memory = max(self.counts.memory, held)
        return _Compiled(CompiledCode(compiled.as_text() or "").cost(), compiled.out_info)

    def run(
        self, key: ProgramKey, function: Callable[..., Tree], *arguments: object, donate: bool = False
    ) -> Tree:
        with self._not_the_hosts_work():
            if key not in self._programs:
                self._programs[key] = self._compile(Program(key, function, donate), arguments)
            cost, results = self._programs[key]
            results = _ghosts(results)
            match key.name[0], arguments, results:
                case "outlook", (Moment() as now, _, Stop() as stop), _:
                    _fill(cast(Array, results), self._outlook(key, _values(now.tick), stop))
                case "advance", (Moment() as now, _, Stop() as stop), Moment() as later:
                    _fill(later.tick, self._advance(key, _values(now.tick), stop))
                case "start" | "event", (Moment() as now, *_), Moment() as later:
                    _fill(later.tick, _values(now.tick))
                case "tally", (Moment() as now, _, shown), (
                    Tally() as tally,
                    CellList() | SquareSlots() as row,
                ):
                    self._tally(key, _values(now.tick), tally, row, cast(int, shown))
            self.counts.cost += cost
            self.counts.calls += 1
        return cast(Tree, results)

    def _outlook(self, key: ProgramKey, tick: NDArray[np.int32], stop: Stop) -> NDArray[np.float64]:
        sizes, going = self._histories.at(self._members, tick + 1), tick < _values(stop.tick)
        loads = (LAYOUTS[key.engine].load(sizes, key.context.shape, periods) for periods in OUTLOOKS)
        return np.array([(load * going).max() for load in loads])

    def _advance(self, key: ProgramKey, tick: NDArray[np.int32], stop: Stop) -> NDArray[np.int32]:
        """The clocks after a period, as `chunk.advance` would move them."""
        layout, shape, extent = LAYOUTS[key.engine], key.context.shape, cast(int, key.name[1])
        sizes = self._histories.at(self._members, tick + 1)
        end = np.minimum(_values(stop.tick), tick + PERIOD - (tick - FIRST_PHASE) % PERIOD)
        end = np.where(
            _values(stop.squares) > 0, np.minimum(end, self._histories.zero_tick[self._members]), end
        )
        end = np.where(layout.load(sizes, shape, 0) <= extent, np.maximum(end, tick), tick)
        self.counts.slots += layout.slots(extent, shape) * len(tick) * PERIOD
        self.counts.useful_slots += float(layout.useful(sizes) @ (end - tick))
        return end

    def _tally(
        self,
        key: ProgramKey,
        tick: NDArray[np.int32],
        tally: Tally,
        row: Population,
        shown: int,
    ) -> None:
        sizes = self._histories.at(self._members, tick)
        overflow = LAYOUTS[key.engine].overflow(sizes, key.context.shape)
        _fill(tally.progress, np.stack([tick, sizes.occupied.round(), overflow, sizes.cells], axis=1))
        assert tally.sums is not None
        sums = np.ones(tally.sums.shape)
        sums[:, 0] = sizes.cells
        _fill(tally.sums, sums)
        # The host maps one replica, and gets as many cells to work on as there would be.
        area, count = np.zeros(row.area.shape, np.uint16), int(sizes.cells[shown])
        area.ravel()[:count] = 1
        _fill(row.area, area)
        _fill(row.cells, np.array([count]))


class _Pool(NamedTuple):
    worker: Worker

    def settle(self, plan: Plan, repeats: int = 1, began_on: str = "") -> None:
        """There is no choice."""

    def platform(self) -> str:
        return "gpu"

    def largest_memory(self, engine: str) -> float:
        return self.worker.memory

    def run(self, work: Work, watcher: Watcher) -> Iterator[Records]:
        return (run_task(task, self.worker, watcher) for task in work.tasks(accelerator=True, workers=1))


def replay(plan: Plan, histories: Histories, card: cards.Card) -> Counts:
    """Count what `simulate` would do. If the plan has more replicas than histories, these repeat."""
    jax.clear_caches()  # Or tracing would seem quicker than it is in a first run.
    port, store = _CountingPort(histories, card), MemoryStore()
    pool = _Pool(Worker(port, USABLE_SHARE * cards.JAX_SHARE * card.memory))
    start = time.perf_counter()
    execute(plan, store, pool, Resources())
    to_dataset(plan, store, pool.platform())
    port.counts.host_seconds = time.perf_counter() - start - port.own_seconds
    return port.counts
