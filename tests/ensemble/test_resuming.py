"""Whatever stops a command, repeating it gives the unbroken result."""

import signal
import subprocess
import sys
from functools import cache

import pytest
from helpers import SMALL_DISC, assert_same, command, run_process, simulate, sweep, wait_until
from reference import ENGINES

import cellca_jax as ca
from cellca_jax.ensemble.executing import stages

KINDS = {
    "sweep": ["sweep", "colony", "--vary", "v_max=50,100", "--replicas", 3, "--days", 8],
    "run": ["run", "colony", "--replicas", 2, "--days", 9, "--checkpoint-every", 0],
}
# Runs the command line with a fault on the n-th call of a function.
WITH_FAULT = """
import errno, os, resource, signal, sys, pathlib
from cellca_jax.cli import main
fault, name, calls = sys.argv.pop(1), sys.argv.pop(1), [int(sys.argv.pop(1))]
real = pathlib.Path.replace
def replace(draft, path):
    calls[0] -= name in path.name
    if not calls[0]:
        calls[0] -= 1
        if fault == "kill":
            os.truncate(draft, draft.stat().st_size // 2)
            os.kill(os.getpid(), signal.SIGKILL)
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
    return real(draft, path)
pathlib.Path.replace = replace
main()
"""


def arguments(kind, folder):
    return [*map(str, KINDS[kind]), "--seed", "1", "--no-progress", "--out", str(folder)]


def in_python(kind, **options):
    if kind == "sweep":
        return sweep(ca.Colony(), {"v_max": [50, 100]}, replicas=3, days=8, **options)
    return simulate(ca.Colony(), replicas=2, days=9, **options)


unbroken = cache(in_python)


def batches(folder):
    return sorted(folder.glob("checkpoints/batch-*.npz"))


def assert_resumes(kind, folder):
    assert_same(in_python(kind, out=folder), unbroken(kind))
    assert not list(folder.rglob(".draft-*"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("moment", ["start-up", "mid-batch"])
def test_after_kill_9(kind, moment, tmp_path):
    with subprocess.Popen(command(*arguments(kind, tmp_path))) as process:
        wait_until(
            lambda: (tmp_path / ".lock").exists() if moment == "start-up" else batches(tmp_path), process
        )
        process.kill()
    assert not (tmp_path / "result.nc").exists()
    if moment == "mid-batch":
        with pytest.warns(ca.CellcaWarning, match="partial"):
            assert ca.load(tmp_path).attrs["status"] == "partial"
    assert_resumes(kind, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("fault", "name", "call"), [("kill", "batch", 3), ("kill", "summary", 1), ("full", "batch", 2)]
)
def test_after_a_kill_mid_write_or_a_full_disk(kind, fault, name, call, tmp_path):
    done = run_process([sys.executable, "-c", WITH_FAULT, fault, name, str(call), *arguments(kind, tmp_path)])
    if fault == "full":
        assert done.returncode == 1
        assert done.stderr.startswith("Error: Cannot write")
        assert done.stderr.count("\n") == 1
    else:
        assert done.returncode == -signal.SIGKILL
    assert_resumes(kind, tmp_path)


@pytest.mark.parametrize("kind", KINDS)
def test_after_ctrl_c_and_a_truncated_batch(kind, tmp_path):
    # Tests that a shell started in the background would pass an ignored SIGINT on to the command.
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import cellca_jax.cli as c; c.main()"
    )
    line = [sys.executable, "-c", script, *arguments(kind, tmp_path)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        wait_until(lambda: batches(tmp_path), process)
        process.send_signal(signal.SIGINT)
        assert process.communicate()[1].strip() == "Interrupted. Repeat the command to carry on."
    assert process.returncode == 130
    assert not list(tmp_path.rglob(".draft-*"))
    damaged = batches(tmp_path)[0]
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.warns(ca.CellcaWarning, match=f"{damaged.name} is damaged"):
        assert_resumes(kind, tmp_path)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_finished_run_extends_without_starting_over(engine, tmp_path, monkeypatch):
    options = {"engine": engine, "track": True}
    simulate(SMALL_DISC, days=1, replicas=2, out=tmp_path, **options)
    expected = simulate(SMALL_DISC, days=1.5, replicas=3, **options)
    first_ticks, real = {}, stages.Replica

    def spy(job, *others):
        replica = real(job, *others)
        first_ticks[job.key[1]] = replica.member.tissue.tick
        return replica

    monkeypatch.setattr(stages, "Replica", spy)
    assert_same(simulate(SMALL_DISC, days=1.5, replicas=3, out=tmp_path, extend=True, **options), expected)
    assert first_ticks == {0: 240, 1: 240, 2: 0}


def test_a_finished_sweep_takes_more_replicas_without_running_its_own_again(tmp_path, monkeypatch):
    options = {"vary": {"v_max": [50, 100]}, "days": 1, "track": True, "maps": "all", "cells": [0, 1]}
    sweep(ca.Colony(), replicas=2, out=tmp_path, **options)
    expected, started, real = sweep(ca.Colony(), replicas=3, **options), set(), stages.Replica
    monkeypatch.setattr(stages, "Replica", lambda job, *others: started.add(job.key[1]) or real(job, *others))
    assert_same(sweep(ca.Colony(), replicas=3, out=tmp_path, extend=True, **options), expected)
    assert started == {2}


def test_a_folder_of_other_work_is_refused_and_kept(tmp_path):
    simulate(SMALL_DISC, days=0.5, replicas=1, out=tmp_path)
    before = (tmp_path / "result.nc").read_bytes()
    with pytest.raises(ca.InputError, match=r"v_max is 100\.0 there and 50\.0 here"):
        simulate(SMALL_DISC, ca.Parameters(v_max=50), days=0.5, replicas=1, out=tmp_path)
    with pytest.raises(ca.InputError, match="--overwrite"):
        simulate(SMALL_DISC, days=0.5, replicas=1, out=tmp_path)
    assert (tmp_path / "result.nc").read_bytes() == before
    assert simulate(SMALL_DISC, days=0.5, replicas=2, out=tmp_path, overwrite=True).replica.size == 2


def test_a_second_process_in_the_folder_is_refused(tmp_path):
    with subprocess.Popen(command("run", "colony", "--replicas", 500, "--out", tmp_path)) as process:
        try:
            wait_until((tmp_path / "checkpoints" / "manifest.json").exists, process)
            with pytest.raises(ca.InputError, match="Another process"):
                simulate(ca.Colony(), out=tmp_path, overwrite=True)
        finally:
            process.kill()
