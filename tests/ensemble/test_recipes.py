"""The recipes of docs/sweeps.md, as they are written there."""

import os
import re
import sys
from pathlib import Path

import pytest
from helpers import assert_same, run_process

import cellca_jax as ca

pytestmark = pytest.mark.verify
PAGE = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
STAND_INS = {
    "sbatch": 'cp "$1" job-$$.sh; SLURM_JOB_ID=$$ setsid bash job-$$.sh > job-$$.log 2>&1 & '
    'echo "Submitted batch job $!"',
    "scancel": 'kill -- "-$1"',
}


def run_recipe(language, interpreter, folder):
    (recipe,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    (folder / "recipe").write_text(recipe, encoding="utf-8")
    on_loopback = {
        "DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS": "{'host': '127.0.0.1', 'dashboard_address': None}"
    }
    path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
    done = run_process([interpreter, "recipe"], folder, PATH=path, **on_loopback)
    assert done.returncode == 0, done.stderr
    found = ca.load(folder / "night")
    assert_same(found, ca.sweep(**ca.read_config(folder / "night" / "config.toml"), progress=False))


def test_a_worker_per_gpu(tmp_path):
    run_recipe("bash", "bash", tmp_path)


def test_slurm(tmp_path):
    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    run_recipe("py", sys.executable, tmp_path)
    job = next(tmp_path.glob("job-*.sh")).read_text()
    assert all(part in job for part in ("-t 04:00:00", "--gres=gpu:1", "--memory-limit 7.45GiB"))
