"""The one way to a device. All that is compiled, run or copied passes here, so it can be counted."""

import math
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from cellca_jax.runtime.compiler import Program, ProgramKey, compile_once

Tree = TypeVar("Tree")


class Port:
    def __init__(self, device: jax.Device, accelerator: bool) -> None:
        """With `accelerator`, a CPU too runs the programs that are meant for a GPU."""
        self.device, self.accelerator, self.on_cpu = device, accelerator, device.platform == "cpu"
        self.platform: str = "cpu, GPU path" if accelerator and self.on_cpu else device.platform
        self.most_bytes = math.inf  # Lowered when a batch runs out of memory.
        # A batch holds this while it fills the device's memory. The next one is prepared meanwhile.
        self.turn: AbstractContextManager[object] = nullcontext() if self.on_cpu else threading.Lock()

    def put(self, tree: Tree) -> Tree:
        return jax.device_put(tree, self.device)

    def get(self, array: Array) -> NDArray[np.int32]:
        """An array crosses once, however often it is asked for."""
        return np.asarray(array)

    def copy(self, tree: Tree) -> Tree:
        return jax.device_put(tree, self.device, may_alias=False)

    def finish(self, tree: Tree) -> Tree:
        """Wait until `tree` is computed."""
        return jax.block_until_ready(tree)

    def run(
        self, key: ProgramKey, function: Callable[..., Tree], *arguments: object, donate: bool = False
    ) -> Tree:
        """Start `function`, which `key` must identify. With `donate` it uses up its first argument."""
        return compile_once(Program(key, function, donate), arguments, self.device)(*arguments)
