"""The host's side of a JAX engine: loading a batch, calling its chunk, and undoing an overflow."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from cellca_jax.engines import discrete
from cellca_jax.engines.bits import Stream
from cellca_jax.engines.chunk import Context, Control, Kernel, chunk_function
from cellca_jax.engines.compiler import compile_once
from cellca_jax.engines.protocol import Member, Shape
from cellca_jax.model.parameters import Parameters
from cellca_jax.model.tissue import Tissue


class JaxEngine(ABC):
    """An engine adds its kernel, and the translation between a tissue and its state."""

    name: str
    chunk_ticks: int
    kernel: Kernel

    def ticks_per_step(self, parameters: Parameters) -> int:
        return discrete.ticks_per_step(parameters)

    def load(self, members: Sequence[Member], shape: Shape, width: int, device: Any) -> "JaxBatch":
        return JaxBatch(self, members, shape, width, device)

    @abstractmethod
    def pack(self, member: Member, shape: Shape) -> Any: ...

    @abstractmethod
    def unpack(self, state: Any, member: Member, shape: Shape) -> Tissue: ...

    @abstractmethod
    def census(self, state: Any, member: Member, shape: Shape) -> tuple[NDArray[np.float64], int]: ...

    @abstractmethod
    def larger_shape(self, state: Any, shape: Shape) -> Shape | None: ...


def _first_control(member: Member) -> Control:
    tick = np.int32(member.tissue.tick)
    rates = discrete.rates_of(member.parameters)
    return Control(tick, tick, np.int32(0), np.int32(member.walls), Stream(*member.key), rates)


class JaxBatch:
    def __init__(
        self, engine: JaxEngine, members: Sequence[Member], shape: Shape, width: int, device: Any
    ) -> None:
        self._engine, self._members, self._shape, self._width = engine, members, shape, width
        self._ticks = np.zeros(width, np.int32)
        self._ticks[: len(members)] = [member.tissue.tick for member in members]
        # Of each member, the last valid state. On a CPU these are views, not copies.
        self._states = [engine.pack(member, shape) for member in members]
        self._outgrown: dict[int, Shape] = {}
        controls = [_first_control(member) for member in members]
        self.state, self.control = jax.device_put((self._stack(self._states), self._stack(controls)), device)
        self.context = Context(shape.window, batched=width > 1, on_cpu=device.platform == "cpu")
        self._device = device

    def _stack(self, trees: list[Any]) -> Any:
        """Idle copies fill the batch up to a width that is compiled already."""
        if self._width == 1:
            return trees[0]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *trees, *trees[:1] * (self._width - len(trees)))

    def advance(self, stop_ticks: Sequence[int], stop_squares: Sequence[int]) -> None:
        stops = np.zeros((3, self._width), np.int32)
        stops[0] = self._ticks
        stops[1:, : len(stop_ticks)] = stop_ticks, stop_squares
        stops[1, list(self._outgrown)] = 0
        tick, stop_tick, squares = stops if self._width > 1 else stops[:, 0]
        control = self.control._replace(tick=tick, stop_tick=stop_tick, stop_squares=squares)
        chunk = compile_once(
            (self._engine.name, self._shape, self._width),
            lambda: chunk_function(self._engine.kernel, self.context),
            (self.state, control),
            self._device,
        )
        self.state, reached = chunk(self.state, control)

        ticks = np.asarray(reached).reshape(-1)
        fields = [None if field is None else np.asarray(field) for field in self.state]
        for member in np.flatnonzero(ticks != self._ticks).tolist():
            row = member if self._width > 1 else ...
            state = self.state._make(None if field is None else field[row] for field in fields)
            if larger := self._engine.larger_shape(state, self._shape):
                self._outgrown[member] = larger
            else:
                self._states[member], self._ticks[member] = state, ticks[member]

    def tick(self, member: int) -> int:
        return int(self._ticks[member])

    def larger_shape(self, member: int) -> Shape | None:
        return self._outgrown.get(member)

    def census(self, member: int) -> tuple[NDArray[np.float64], int]:
        return self._engine.census(self._states[member], self._members[member], self._shape)

    def tissue(self, member: int) -> Tissue:
        tissue = self._engine.unpack(self._states[member], self._members[member], self._shape)
        return tissue._replace(tick=self.tick(member))
