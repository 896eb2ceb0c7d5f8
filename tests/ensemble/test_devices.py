"""What a first run on a GPU would meet. The card and its driver are mocks."""

import json
import logging
import os
import sys
import threading
import tomllib
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import jax
import pytest
from helpers import assert_same, run_process, simulate
from jax.errors import JaxRuntimeError

import cellca_jax as ca
from cellca_jax import devices, jax_settings, nvidia
from cellca_jax.ensemble.executing import hardware
from cellca_jax.runtime import compiler, disk_cache
from cellca_jax.runtime.port import Port

pytestmark = pytest.mark.filterwarnings("error::cellca_jax.CellcaWarning")


@dataclass(frozen=True)
class Card:
    local_hardware_id: int = 0
    platform: str = "gpu"
    device_kind: str = "Mock"

    def memory_stats(self):
        return {"bytes_limit": 30e9}


@pytest.fixture
def machine(monkeypatch):
    cpus = devices.devices().cpus

    def with_(gpus=(), card=True, plugins=(13,), free=40e9, complaint="", platforms=""):
        monkeypatch.setattr(devices, "_started", lambda: devices.Devices(cpus, list(gpus), complaint))
        monkeypatch.setattr(devices, "cuda_plugins", lambda: list(plugins))
        monkeypatch.setattr(nvidia, "has_card", lambda: card)
        monkeypatch.setattr(nvidia, "free_bytes", lambda _: free)
        monkeypatch.setenv("JAX_PLATFORMS", platforms)

    return with_


def chosen(scenario, **options):
    return simulate(scenario, dry_run=True, **options).device


UNUSED_CARDS = {
    "libraries are not installed.*\\[cuda\\]": {"plugins": ()},
    "12 and 13 are both installed.*\\[cuda\\]": {"plugins": (12, 13)},
    "JAX_PLATFORMS is set to cpu.*\\[cuda\\]": {"platforms": "cpu"},
    "did not start \\(old driver\\).*\\[cuda\\]": {"complaint": "old driver"},
    "other programs hold nearly all its memory": {"gpus": [Card()], "free": 1e8},
}


@pytest.mark.parametrize("cause", UNUSED_CARDS)
def test_a_card_that_is_not_used_is_an_error_if_asked_for_and_else_a_warning(cause, machine):
    machine(**UNUSED_CARDS[cause])
    with pytest.raises(ca.DeviceError, match=cause):
        chosen(ca.Box(), device="gpu")
    with pytest.warns(ca.CellcaWarning, match=cause):
        assert chosen(ca.Box()) == "cpu"
    assert chosen(ca.Box(), device="cpu") == "cpu"


def test_without_a_card_only_asking_for_it_is_remarked_on(machine, cellca):
    machine(card=False)
    assert "on cpu" in cellca("run box --dry-run").out
    refusal = cellca("run box --device gpu --out there", 1).err
    assert "no NVIDIA card" in refusal and "[cuda]" in refusal
    assert not Path("there").exists()


@pytest.mark.parametrize(
    ("scenario", "replicas", "cores", "device", "engine"),
    [
        (ca.Colony(), 1, 2, "cpu", "cells"),
        (ca.Colony(), 15, 2, "cpu", "cells"),
        (ca.Colony(), 1000, 2, "gpu", "cells"),
        (ca.Colony(), 1000, 64, "cpu", "cells"),
        (ca.Box(), 15, 2, "cpu", "squares"),
        (ca.Box(), 20_000, 2, "gpu", "squares"),
    ],
)
def test_auto_takes_a_gpu_only_where_compiling_pays(
    scenario, replicas, cores, device, engine, machine, monkeypatch
):
    machine([Card()])
    monkeypatch.setattr(hardware, "core_count", lambda: cores)
    found = simulate(scenario, dry_run=True, replicas=replicas)
    assert (found.device, found.engine) == (device, engine)
    assert [chosen(scenario, replicas=replicas, device=one) for one in ("cpu", "GPU")] == ["cpu", "gpu"]


def test_a_run_goes_on_with_the_device_that_it_began_on(machine, monkeypatch, tmp_path):
    machine([Card()])
    simulate(ca.Box(), days=0.5, replicas=1, out=tmp_path, device="cpu")
    monkeypatch.setattr("cellca_jax.ensemble.executing.local.gpu_pays", lambda *_: True)
    assert chosen(ca.Box(), days=0.5, replicas=2) == "gpu"
    extended = simulate(ca.Box(), days=0.5, replicas=2, out=tmp_path, extend=True)
    assert extended.attrs["device"] == "cpu"
    assert_same(extended, simulate(ca.Box(), days=0.5, replicas=2, device="cpu"))


def test_a_batch_is_sized_by_the_memory_that_is_free(machine, monkeypatch):
    monkeypatch.setattr(hardware, "host_memory", lambda: 1e12)
    for free, usable in ((40e9, 30e9), (2e9, 2e9)):
        machine([Card()], free=free)
        assert [worker.memory for worker in hardware.local_workers("cells")] == [0.8 * usable]


def test_a_devices_lock_and_its_memory_limit_last(machine):
    machine([Card(0), Card(1)])
    first, second = ([worker.port for worker in hardware.local_workers("cells")] for _ in range(2))
    assert first == second and first[0] is not first[1]


def test_jax_starts_without_taking_the_memory_and_leaves_the_environment(monkeypatch):
    seen = []
    monkeypatch.delenv(devices._PREALLOCATE, raising=False)
    monkeypatch.setattr(jax, "local_devices", lambda **_: seen.append(os.getenv(devices._PREALLOCATE)) or [])
    devices._started.__wrapped__()
    assert devices._PREALLOCATE not in os.environ
    monkeypatch.setenv(devices._PREALLOCATE, "true")
    devices._started.__wrapped__()
    assert seen[::2] == ["false", "true"]  # The first call starts the devices.


@pytest.mark.parametrize("how", ["raised", "logged"])
def test_cuda_that_cannot_start_leaves_the_cpu_and_no_traceback(how, monkeypatch, caplog):
    cpus, errors = devices.devices().cpus, [RuntimeError("cuInit failed.\nMore lines")]

    def start(**_):
        if errors and how == "raised":
            raise errors.pop()
        if errors:
            logging.getLogger("jax._src.xla_bridge").error("Plugin xla_cuda13", exc_info=errors.pop())
        return cpus

    monkeypatch.setattr(jax, "local_devices", start)
    monkeypatch.setattr(jax.config, "update", mock.Mock())
    assert devices._started.__wrapped__() == (cpus, [], "cuInit failed")
    assert not caplog.records


def test_a_gpu_that_fails_in_a_run_is_one_message(machine, monkeypatch, cellca):
    machine([Card()])
    failure = JaxRuntimeError("FAILED_PRECONDITION: DNN library initialization failed.\nLook above.")
    monkeypatch.setattr(Port, "put", mock.Mock(side_effect=failure))
    (line,) = cellca("run box --device gpu --seed 1 --no-progress", 1).err.strip().splitlines()[-1:]
    assert "DNN library initialization failed" in line and "--device cpu" in line


def test_the_division_equation_is_solved_on_the_cpu(machine):
    machine([Card()])
    with jax_settings.precisely_on_cpu():
        assert jax.config.jax_default_device.platform == "cpu"


@pytest.mark.parametrize(("code", "has_card"), [(0, True), (803, True), (100, False), (34, False)])
def test_the_driver_tells_of_a_card_even_if_it_cannot_start(code, has_card, monkeypatch):
    monkeypatch.setattr(nvidia, "_driver", lambda: SimpleNamespace(cuInit=lambda _: code))
    assert nvidia.has_card() == has_card


def test_the_extras_bring_one_version_of_cuda():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    named = json.dumps(project["optional-dependencies"])
    assert "jax[cuda13]" in named and "cuda12" not in named


def test_a_gpu_compiles_without_timing_kernels_as_long_as_xla_knows_the_option():
    lowered = mock.Mock()
    compiler.compile_for_gpu(lowered)
    lowered.compile.assert_called_once_with({"xla_gpu_experimental_enable_fusion_autotuner": False})
    lowered.compile.side_effect = [JaxRuntimeError(f"No such option: {compiler._AUTOTUNER}"), "compiled"]
    assert compiler.compile_for_gpu(lowered) == "compiled"


def test_xla_keeps_no_caches_of_its_own_in_our_folder():
    assert disk_cache.enable_disk_cache() is not None
    assert jax.config.jax_persistent_cache_enable_xla_caches == "none"


def test_gpus_compile_a_program_in_turn_so_that_the_others_find_it_in_the_cache(monkeypatch):
    together, met = threading.Barrier(2), []

    def compile_(*_):
        try:
            met.append(together.wait(0.3))
        except threading.BrokenBarrierError:
            met.append(None)
        return "compiled"

    monkeypatch.setattr(compiler, "_compiled", compile_)
    monkeypatch.setattr(compiler, "_executables", {})
    monkeypatch.setattr(compiler, "_last_used", {})
    program = compiler.Program(compiler.ProgramKey((), "cells", mock.Mock()), print, False)
    threads = [threading.Thread(target=compiler.compile_once, args=(program, [], Card(n))) for n in (0, 1)]
    for step in ("start", "join"):
        for thread in threads:
            getattr(thread, step)()
    assert met == [None, None]


def test_the_command_line_does_not_start_a_gpu_that_it_is_to_spare():
    script = "import os, cellca_jax.__main__ as m; m._spare_the_gpu(); print(os.environ['JAX_PLATFORMS'])"
    found = [
        run_process([sys.executable, "-c", script, flag], JAX_PLATFORMS="").stdout.strip()
        for flag in ("--device=cpu", "--device=auto")
    ]
    assert found == ["cpu", ""]
