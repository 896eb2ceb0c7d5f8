"""What the GPU path costs, counted from code that was compiled for an A100."""

import json
import sys

import pytest
from helpers import run_process

from cellca_jax.benchmark.gpu_parts import count

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="XLA's GPU compiler exists for Linux only.")

# A tenth or so above today's counts. No time is tested.
MOST = {
    "colony": {
        "compilations": 8,
        "open_loops": 0,
        "launches": 330_000,
        "waits": 220,
        "to_host_kb": 40,
        "waste_percent": 65,
        "traffic_tb": 12,
    },
    "box": {
        "compilations": 3,
        "open_loops": 0,
        "launches": 120_000,
        "waits": 140,
        "to_host_kb": 12,
        "traffic_tb": 0.64,
    },
    "nutrient": {"compilations": 6, "open_loops": 0, "launches": 670_000, "waits": 100, "traffic_tb": 12},
    "necrosis": {"compilations": 5, "open_loops": 0, "launches": 3_800_000, "waits": 170, "traffic_tb": 250},
}
KNOWN_PROGRAMS = """
import json, jax
from jax import lax
from cellca_jax.benchmark.gpu import cards, hlo
place = jax.sharding.SingleDeviceSharding(cards.device_of(cards.CARDS["A100"]))
values = jax.ShapeDtypeStruct((10**6,), "int32", sharding=place)
programs = {
    "pass": lambda x, y: 3 * x + y,
    "gather": lambda x, y: x.at[y].get(mode="clip"),
    "scatter": lambda x, y: x.at[y].add(1),
    "slice": lambda x, y: lax.dynamic_update_slice(x, y[5000:6000], (y[0],)),
    "fixed": lambda x, y: lax.fori_loop(0, 50, lambda _, x: 3 * x + y, x),
    "open": lambda x, y: lax.while_loop(lambda x: x[0] < 99, lambda x: 3 * x + y, x),
}
def cost(program):
    code = jax.jit(program, donate_argnums=0).lower(values, values).compile().as_text()
    return vars(hlo.CompiledCode(code).cost())
print(json.dumps({name: cost(program) for name, program in programs.items()}))
"""


@pytest.mark.parametrize(
    "scenario",
    [
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("colony", "necrosis")),
        *(pytest.param(name, marks=pytest.mark.verify) for name in ("box", "nutrient")),
    ],
)
def test_the_counts_for_1000_replicas_do_not_grow(scenario):
    found = count(scenario, histories=32)["A100"]
    assert {name: found[name] for name, most in MOST[scenario].items() if found[name] > most} == {}
    assert found["launches"] > MOST[scenario]["launches"] / 4, "The replay stopped early."


def test_the_counter_finds_the_costs_of_simple_programs():
    done = run_process([sys.executable, "-c", KNOWN_PROGRAMS], JAX_PLATFORMS="cpu")
    assert done.returncode == 0, done.stderr
    cost = json.loads(done.stdout)
    assert cost["pass"] == {"launches": 1, "waits": 0, "traffic": 12e6, "open_loops": 0}
    assert 40e6 <= cost["gather"]["traffic"] <= 48e6  # Its result may be copied into the donated array.
    assert 68e6 <= cost["scatter"]["traffic"] <= 76e6
    assert cost["slice"]["traffic"] == pytest.approx(8000, rel=0.01)
    assert cost["fixed"]["traffic"] == pytest.approx(50 * 12e6, rel=0.01)
    assert (cost["fixed"]["open_loops"], cost["fixed"]["waits"]) == (0, 0)
    assert cost["open"]["open_loops"] == 1
