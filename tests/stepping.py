"""Ensembles of the public step, run as its users would."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import GPU_PATH, simulate

import cellca_jax as ca
from cellca_jax.model.observables import standard_observables
from cellca_jax.model.space import FLAT, SOLID

LAYOUTS = ("cells", "squares")
STEP = "step of "
# Each model is a program of its own in each. The GPU path of squares is too slow on a CPU for these, and
# is compared cell by cell with the CPU path instead.
every_way = pytest.mark.parametrize(
    "way",
    [
        "cells",
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("squares", "sequential", STEP + "cells")),
        *(pytest.param(way, marks=pytest.mark.verify) for way in ("cells" + GPU_PATH, STEP + "squares")),
    ],
)


def advance(system, state, steps, values=None):
    return jax.lax.scan(lambda state, _: (system.step(state, values), None), state, length=steps)[0]


def ensemble(system, replicas, every=0.5, values=None, seed=1):
    """By name, arrays of [replica, time], from time zero to the system's days."""

    def replica(key):
        def output(state, _):
            state = advance(system, state, round(every / system.dt), values)
            return state, system.observe(state)

        first = system.init(key, values)
        last, later = jax.lax.scan(output, first, length=round(system.days / every))
        return last, system.observe(first), later

    last, first, later = jax.jit(jax.vmap(replica))(jax.random.split(jax.random.key(seed), replicas))
    assert later["ok"].all(), system.reason(last)
    return {name: np.concatenate([first[name][:, None], later[name]], axis=1) for name in first}


def seen_by(way, scenario, parameters, model, days, every, replicas=4, slots=None):
    """The same arrays from an engine, or from the public step, which may need more `slots` in a square."""
    if way.startswith(STEP):
        capacity = slots if way == STEP + "squares" else None
        system = ca.core.System(scenario, parameters, model, days, way.removeprefix(STEP), capacity=capacity)
        return ensemble(system, replicas, every)
    options = {"model": model, "days": days, "every": every, "replicas": replicas, "maps": "none"}
    return {
        name: values.values for name, values in simulate(scenario, parameters, engine=way, **options).items()
    }


def fields_by(way, scenario, parameters, model, days, every):
    """By name, the fields of the replica that `seen_by` has first, as arrays of [time, *frame]."""
    if not way.startswith(STEP):
        result = simulate(
            scenario, parameters, engine=way, model=model, days=days, every=every, replicas=1, maps="all"
        )
        return {name: result[f"field_map_{name}"].values[0] for name in model.fields}
    system = ca.core.System(scenario, parameters, model, days, way.removeprefix(STEP))
    states = [system.init(jax.random.split(jax.random.key(1), 1)[0])]
    onward = jax.jit(lambda state: advance(system, state, round(every / system.dt)))
    for _ in range(round(days / every)):
        states.append(onward(states[-1]))
    assert not system.reason(states[-1])
    return {name: np.array([system.fields(state)[name] for state in states]) for name in model.fields}


def statistics_of(seen, own=()):
    """In the layout of a reference table."""
    times = seen["time"][0].astype(float).round(4)
    standard = standard_observables(SOLID if "tissue_volume" in seen else FLAT)
    series = {
        standard[name].column if name in standard else name: pd.DataFrame(values, columns=times)
        for name, values in seen.items()
        if name in standard or name in own or name.startswith("cell_count_")
    }
    found = pd.concat(series, axis=1, names=["observable", "time_d"]).astype(float)
    return pd.DataFrame({"mean": found.mean(), "sd": found.std(), "replicas": found.count()})
