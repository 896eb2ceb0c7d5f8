"""Running the product as tests need it."""

import os
import subprocess
import sys
import time

import jax
import numpy as np
import xarray as xr

import cellca_jax as ca
from cellca_jax.engines import get_engine
from cellca_jax.engines.protocol import Member

SMALL_DISC = ca.Disc(radius=150, density=3000)


def simulate(scenario, parameters=None, **options):
    return ca.simulate(scenario, parameters, **{"seed": 1, "progress": False, **options})


def sweep(scenario, vary=None, **options):
    return ca.sweep(scenario, vary, **{"seed": 1, "progress": False, **options})


def assert_same(first, second):
    """Exactly the same numbers, whatever the provenance."""
    xr.testing.assert_equal(first, second)


def member_of(tissue, parameters, walls=0, seed=0):
    return Member(tissue, parameters, walls, np.random.SeedSequence(seed).generate_state(2))


def advance(engine_name, tissue, parameters, steps, walls=0, seed=0):
    """Any tissue after some steps, with buffers enlarged as the runner would."""
    engine, member = get_engine(engine_name), member_of(tissue, parameters, walls, seed)
    shape, stop = engine.first_shape(member), steps * engine.ticks_per_step(parameters)
    while member.tissue.tick < stop:
        batch = engine.load([member], shape, 1, jax.devices()[0])
        batch.advance([stop], [0])
        member, shape = member._replace(tissue=batch.tissue(0)), batch.larger_shape(0) or shape
    return member.tissue


def command(*arguments):
    return [sys.executable, "-m", "cellca_jax", *map(str, arguments)]


def run_process(arguments, cwd=None, **environment):
    return subprocess.run(
        arguments, cwd=cwd, env={**os.environ, **environment}, capture_output=True, text=True, timeout=600
    )


def wait_until(condition, process=None):
    deadline = time.monotonic() + 240
    while not condition():
        assert process is None or process.poll() is None, "The process ended too early."
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(0.005)
