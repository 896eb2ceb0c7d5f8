"""File systems without locks, and Windows's rule about open files, as imitations on Linux."""

import errno
import fcntl
import json
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from helpers import SMALL_DISC, assert_same, run_process, simulate, wait_until

import cellca_jax as ca
from cellca_jax.files import atomic
from cellca_jax.storage import locking, netcdf

QUICK = {"days": 0.5, "replicas": 1}


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)


def test_without_flock_a_run_works_and_a_second_is_kept_out(no_flock, tmp_path):
    with locking.locked(tmp_path), pytest.raises(ca.InputError, match="Another process"):
        simulate(SMALL_DISC, out=tmp_path, **QUICK)
    assert_same(simulate(SMALL_DISC, out=tmp_path, **QUICK), simulate(SMALL_DISC, **QUICK))
    assert not list(tmp_path.glob(".*"))


def test_without_flock_the_folder_of_a_killed_process_is_free(no_flock, tmp_path):
    note = tmp_path / ".lock-owner"
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as process:
        note.write_text(json.dumps(locking._process(process.pid)))
        with pytest.raises(ca.InputError, match="Another process"), locking.locked(tmp_path):
            pass
        process.kill()
    with locking.locked(tmp_path):
        pass
    note.write_text(json.dumps(["node17", 1, 0]))
    with pytest.raises(ca.InputError, match=r"on node17.*delete .*\.lock-owner"), locking.locked(tmp_path):
        pass
    os.utime(note, (time.time() - 130,) * 2)
    with locking.locked(tmp_path):
        assert json.loads(note.read_text())[1] == os.getpid()


def test_the_owner_gives_signs_of_life(no_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_HEARTBEAT_SECONDS", 0.01)
    with locking.locked(tmp_path):
        os.utime(tmp_path / ".lock-owner", (0, 0))
        wait_until(lambda: (tmp_path / ".lock-owner").stat().st_mtime > 0)


@pytest.fixture
def as_on_windows(monkeypatch):
    """No open file is replaced, renamed or deleted. Every result is large enough to stay open."""

    def refusing(change):
        def changed(*paths, **options):
            held = {file.path for file in psutil.Process().open_files()}
            # A temporary file is Python's own affair.
            if held & {str(Path(path).resolve()) for path in paths if Path(path).suffix}:
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return change(*paths, **options)

        return changed

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, refusing(getattr(os, name)))
    monkeypatch.setattr(netcdf, "_EAGER_BYTES", 0)
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))


def test_a_result_that_is_still_open_is_extended_and_overwritten_and_stays_what_it_was(
    as_on_windows, tmp_path
):
    first = simulate(SMALL_DISC, out=tmp_path, **QUICK)
    view = ca.load(tmp_path).density_map.isel(map_time=-1)
    longer = simulate(SMALL_DISC, days=1, replicas=1, out=tmp_path, extend=True)
    other = simulate(SMALL_DISC, seed=2, out=tmp_path, overwrite=True, **QUICK)
    assert_same(first, simulate(SMALL_DISC, **QUICK))
    assert_same(view, first.density_map.isel(map_time=-1))
    assert_same(longer, simulate(SMALL_DISC, days=1, replicas=1))
    assert_same(pickle.loads(pickle.dumps(other)), other.copy(deep=True))
    other.close()
    (tmp_path / "result.nc").unlink()


def test_a_file_that_another_program_holds_is_named_and_nothing_is_half_replaced(as_on_windows, tmp_path):
    simulate(SMALL_DISC, out=tmp_path, **QUICK).close()
    before = {path: path.read_bytes() for path in tmp_path.glob("*.*")}
    longer = {"days": 1, "replicas": 1, "out": tmp_path, "extend": True}
    with (
        (tmp_path / "summary.csv").open(),
        pytest.raises(ca.CellcaError, match=r"summary\.csv .* open in another"),
    ):
        simulate(SMALL_DISC, **longer)
    assert {path: path.read_bytes() for path in tmp_path.glob("*.*")} == before
    assert simulate(SMALL_DISC, **longer).time[-1] == 1


def test_python_ends_cleanly_while_a_result_is_still_open(tmp_path):
    simulate(SMALL_DISC, out=tmp_path, **QUICK).close()
    never_freed = (
        "import gc, sys; from pathlib import Path; from cellca_jax.storage import netcdf;"
        "cycle = [netcdf.open_netcdf(Path(sys.argv[1]))]; cycle.append(cycle); gc.freeze()"
    )
    ended = run_process([sys.executable, "-c", never_freed, tmp_path / "result.nc"])
    assert ended.returncode == 0, ended.stderr
