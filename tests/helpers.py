"""Running the product as tests need it."""

import os
import socket
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
import xarray as xr

import cellca_jax as ca
from cellca_jax.ensemble.executing.hardware import GPU_PATH_VARIABLE
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.definition import PAPER
from cellca_jax.model.lattice import PLANE
from cellca_jax.model.observables import size_bins
from cellca_jax.runtime import engines
from cellca_jax.runtime.port import Port
from cellca_jax.runtime.protocol import Goal, Member

GPU_PATH = ", GPU path"
SMALL_DISC = ca.Disc(radius=150, density=3000)
KILLED_AT_A_CHECKPOINT = """
import os, signal, sys
from cellca_jax.cli import main
from cellca_jax.storage.batches import FolderStore
put = FolderStore.put
def put_and_die(store, records):
    put(store, records)
    if any(150 <= record.step < 312 for record in records.values()):
        os.kill(os.getpid(), signal.SIGKILL)
FolderStore.put = put_and_die
main()
"""


def simulate(scenario, parameters=None, **options):
    """An engine's name may end in ", GPU path"."""
    engine = options.pop("engine", "auto")
    with mock.patch.dict(os.environ, {GPU_PATH_VARIABLE: "1"} if engine.endswith(GPU_PATH) else {}):
        options = {"seed": 1, "progress": False, "engine": engine.removesuffix(GPU_PATH), **options}
        return ca.simulate(scenario, parameters, **options)


def sweep(scenario, vary=None, **options):
    return ca.sweep(scenario, vary, **{"seed": 1, "progress": False, **options})


def assert_same(first, second):
    """Exactly the same numbers, whatever the provenance."""
    xr.testing.assert_equal(first, second)


def walled(squares):
    return ca.Box(grid=squares).geometry(ca.Parameters())


def member_of(tissue, parameters, lattice=PLANE, seed=0, model=PAPER):
    key = np.random.SeedSequence(seed).generate_state(2)
    return Member(
        tissue, parameters, lattice, key, size_bins(parameters.a_max, parameters.a_max), 0, model=model
    )


def load(engine_name, member):
    """A batch of one. A name that ends in ", GPU path" takes the programs of an accelerator."""
    engine = engines.get_engine(engine_name.removesuffix(GPU_PATH))
    port = None if engine_name == "sequential" else Port(jax.devices()[0], engine_name.endswith(GPU_PATH))
    member = member._replace(ticks_per_step=engine.ticks_per_step(member.behaviour))
    shape = engine.first_shape(member, engine_name.endswith(GPU_PATH))
    return engines.load(engine, [member], shape, 1, port)


def run_to(batch, tick):
    """With buffers enlarged as the runner would."""
    while batch.ticks[0] < tick:
        if batch.advance([Goal(tick)]):
            batch.enlarge(batch.larger_shape(0))
        assert not batch.faults
    return batch


def advance(engine_name, tissue, parameters, steps, lattice=PLANE, seed=0, model=PAPER):
    """Any tissue after some steps."""
    ticks = steps * engines.get_engine(engine_name.removesuffix(GPU_PATH)).ticks_per_step(
        behaviour_of(parameters, model)
    )
    return run_to(load(engine_name, member_of(tissue, parameters, lattice, seed, model)), ticks).tissue(0)


def command(*arguments):
    return [sys.executable, "-m", "cellca_jax", *map(str, arguments)]


def run_process(arguments, cwd=None, **environment):
    return subprocess.run(
        arguments, cwd=cwd, env={**os.environ, **environment}, capture_output=True, text=True, timeout=600
    )


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, "The process ended too early."
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.005)
