"""Every flag of every command has an effect, or is named in a refusal or a warning.

Each command runs up to where its long work would begin. What that work is given, the files so far and what
was printed are its outcome, and a flag must change it.
"""

import dataclasses
import pickle
import shlex
import shutil
import warnings
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca
from cellca_jax import plots
from cellca_jax.api import elastic, figures, fitting, previewing, searching
from cellca_jax.calibration.division.fitting import DivisionFit
from cellca_jax.calibration.gradients.readout import Readout
from cellca_jax.cli import cellca
from cellca_jax.ensemble.executing.local import LocalPool


def _table(header, rows):
    """Of two conditions. With a decimal comma, the numbers are a thousand times as large."""
    return f"Condition,{header}\n" + "".join(
        f"{name},{row}\n" for name in ("control", "drug") for row in rows
    )


FILES = {
    "curve.csv": _table("Time (d),Area (µm²)", [f"{day},{18 * 2**day}.000" for day in range(4)]),
    "sizes.csv": _table(
        "Time (d),Area (µm²)", [f"{row // 40},{400 - 7 * row % 300}.500" for row in range(80)]
    ),
    "pairs.csv": _table("daughter area 1,daughter area 2", [f"{40 + row}.500,50" for row in range(20)]),
    "discs.csv": _table(
        "Time (d),r (µm),Density (1/mm²)",
        [f"{day},{r},{900 - r}.500" for day in (0, 1) for r in (50, 150, 250)],
    ),
    "wounds.csv": _table("Time (d),Wound width (µm)", [f"{day},{500 - 100 * day}.500" for day in range(3)]),
    "cells.csv": _table("x (µm),y (µm),Area (µm²)", ["10.500,20,300", "90.500,70,200"]),
    "counts.csv": _table(
        "Time (d),m,cell_count,Other",
        [f"{day},{m},{day + m}.500,{m + 1}" for m in (2, 3) for day in range(3)],
    ),
    "tracks.csv": _table(
        "Time (d),Track,x (µm),y (µm)",
        [
            f"{hour},{cell},{cell * hour**3 % 97}.500,{hour * 7 % (cell + 5)}"
            for cell in range(9)
            for hour in range(12)
        ],
    ).replace("drug,", "drug,1"),
    "densities.csv": "Time (d),Density (1/mm²)\n0,1000\n1,1500\n2,2500\n",
    "rates.csv": "Area (µm²),Division time (d)\n100,2\n300,1\n",
    "layout.csv": "Well,Treatment\nA1,control\nA2,drug\n",
    "points.csv": "alpha\n1\n2\n",
    "other.toml": "alpha = 0.7",
    "rate.py": "def rate(area, k):\n    return k + 0 * area\n",
    "taken/fit.json": "{}",
    "taken/cells.csv": "",
}
_RUN = "--set cells=cells.csv --pool --seed 1 --no-progress"
_SEARCH = "--free v_max --seed 1 --no-progress"
LINES = {
    "run": f"pattern {_RUN}",
    "sweep": f"pattern --vary m=2,3 {_RUN}",
    "elasticities": f"pattern --values v_max,m {_RUN}",
    "fit division": "sizes.csv --pool",
    "fit asymmetry": "pairs.csv --pool",
    "fit speed": "",
    "fit growth": "",
    "fit colony": f"--area curve.csv --pool {_SEARCH}",
    "fit curves": f"--config sheet --data counts.csv --pool {_SEARCH}",
    "fit tracks": "tracks.csv --pool",
    "fit disc": f"--profiles discs.csv --pool {_SEARCH}",
    "fit scratch": f"--profiles wounds.csv {_SEARCH}",
    "predict": "scratch --profiles wounds.csv --seed 1 --no-progress",
    "inspect": "curve.csv --pool",
    "plot": "colony --area curve.csv --pool",
    "export": "colony",
    "bench": "",
    "explore": "",
    "example": "",
    "compare": "",
    "doctor": "",
}
VALUES = {
    **{f"--{name}": "2" for name in ("replicas", "every", "lag", "seed", "workers", "batch-size", "port")},
    **{
        f"--{name}": "3"
        for name in ("checkpoint-every", "worker-timeout", "samples", "starts", "colonies", "days")
    },
    **{
        f"--{name}": "0.5"
        for name in ("pixel-size", "frame-interval", "cycle-time", "noise", "maps", "cells")
    },
    **{f"--{name}": "other.toml" for name in ("config", "parameters")},
    **{f"--{name}": "densities.csv" for name in ("area", "density", "profiles", "data")},
    **{f"--{name}-unit": "mm" for name in ("value", "radius", "position")},
    **{f"--{name}": "Condition" for name in ("group-by", "daughter-columns", "sheet")},
    "--tissue-column": "Time (d)",
    "--set": "f_min=0.3",
    "--rule": "division=fill",
    "--constant": "k=2",
    "--variable": "age.rate=1",
    "--field": "oxygen.decay=1",
    "--event": "at=1; remove=0.5",
    "--observable": "large=sum(area>100)",
    "--colour": "density",
    "--out": "there",
    "--csv": "tidy.csv",
    "--engine": "sequential",
    "--scheduler": "nowhere://",
    "--device": "gpu",
    "--where": "Condition=drug",
    "--hold-out": "Condition=drug",
    "--tissues": "drug",
    "--decimal": ",",
    "--date-order": "dmy",
    "--repeats": "add",
    "--times": "1,3",
    "--kind": "number",
    "--area-unit": "mm2",
    "--time-unit": "h",
    "--density-unit": "1/cm2",
    "--vary": "alpha=1,2",
    "--sample": "lhs",
    "--points": "points.csv",
    "--free": "a0",
    "--loss": "l2",
    "--method": "gradient",
    "--values": "a0",
    "--observables": "cell_count",
    "--step": "m=1",
    "--rate": "rate.py:rate",
    "--guess": "k=1",
    "--division-times": "rates.csv",
    "--transition-time": "5",
    "--start-area": "9000",
    "--range": "v_max=20:50",
    "--simulations": "700",
    "--per-group": "v_max",
    "--start": "profile",
    "--measured": "density=densities.csv",
    "--replica": "1",
    "--format": "svg",
    "--dpi": "300",
    "--movie-format": "mp4",
    "--figure": "wells.png",
    "--layout": "layout.csv",
    "--until": "0.9",
    "--control": "drug",
    "--only": "size",
    "--target": "colony_area=Other",
    "--setting": "alpha=Other",
    "--start-from": "a0=cell_count",
    "--noise-model": "cell_count=absolute",
}


def _commands(group=cellca, path=()):
    for name, command in group.commands.items():
        yield from (
            _commands(command, [name])
            if isinstance(command, click.Group)
            else [(" ".join([*path, name]), command)]
        )


class Reached(BaseException):
    pass


def _plain(value):
    """As text that is equal for equal values."""
    if isinstance(value, pd.DataFrame | np.ndarray):
        return pickle.dumps(np.asarray(value).tolist())
    if dataclasses.is_dataclass(value) or type(value).__name__ in ("SearchSpace", "DivisionFit"):
        return _plain({name: one for name, one in vars(value).items() if name != "notes"})
    if isinstance(value, ca.Scenario):
        return value.settings()
    if isinstance(value, dict | list | tuple):
        return [*map(_plain, value.items() if isinstance(value, dict) else value)]
    return "a function" if callable(value) else repr(value)


@pytest.fixture
def outcome(tmp_path, monkeypatch, capsys):
    seen, start = [], tmp_path / "start"
    for name, text in FILES.items():
        (start / name).parent.mkdir(parents=True, exist_ok=True)
        (start / name).write_text(text, "utf-8")
    shutil.copytree(DATA / "released" / "2" / "colony", start / "colony", ignore=lambda *_: ["checkpoints"])

    def stop(*given, **named):
        seen.append([_plain([given, named]), sorted(map(str, Path().rglob("*")))])
        raise Reached

    def note(*given, **named):
        seen.append(_plain([given, named]))

    def run_work(pool, work, watcher):
        jobs = [job for job, _ in work.replicas]
        stop(vars(pool), jobs, work.engine, work.keep_tissue, work.batch_size, watcher.checkpoint_seconds)

    def search(simulator, space, effort, unseen, conditions):
        note(simulator.target.table, simulator.target.noise, space, effort, unseen and unseen.table)
        simulator.repeat(1, {}, 1, "wave")

    def draw(result, curves, replica):
        note(curves, replica)
        return [("overview", None)]

    def divide(fit, *given):
        note(given)
        fit.solve = lambda starts: note(starts) or ca.fit_speed()

    monkeypatch.setattr(LocalPool, "run", run_work)
    monkeypatch.setattr(searching, "automaton_fit", search)
    monkeypatch.setattr(elastic, "Readout", lambda *given, **named: note(given) or Readout(*given, **named))
    monkeypatch.setattr(elastic, "to_positive", lambda *given: note(given) or float(given[0]))
    monkeypatch.setattr(DivisionFit, "__init__", divide)
    monkeypatch.setattr(fitting, "growth_fit", stop)
    monkeypatch.setattr("cellca_jax.storage.fit_folder.write_fit", lambda _, fit, __: stop(fit))
    monkeypatch.setattr(previewing, "draw_start", lambda *_: stop("preview"))
    monkeypatch.setattr(figures, "figures_of_run", draw)
    monkeypatch.setattr(plots.style, "save", lambda _, path, dpi=None, kind="": note(dpi) or path.touch())
    monkeypatch.setattr(plots, "save_movie", lambda _, path, replica, colour: note(colour) or path.touch())
    monkeypatch.setattr(ca, "bench", lambda *given, show, **named: note(given, named))
    monkeypatch.setattr(ca, "explore", stop)
    monkeypatch.setattr("cellca_jax.ensemble.executing.hardware.usable_gpus", list)

    def run(words):
        """What happened, and what was said against it."""
        monkeypatch.chdir(tmp_path)
        shutil.rmtree("here", ignore_errors=True)
        monkeypatch.chdir(shutil.copytree(start, tmp_path / "here"))
        seen.clear()
        with warnings.catch_warnings(record=True, action="always", category=ca.CellcaWarning) as warned:
            try:
                cellca.main(words, standalone_mode=False)
                said = []
            except Reached:
                said = []
            except ca.CellcaError as error:
                said = [str(error)]
        output = capsys.readouterr()
        # A reader's notes repeat what it was told, whether or not that mattered.
        printed = [
            line for line in output.out.splitlines() if not line.startswith("  ") or line.strip()[0].isdigit()
        ]
        files = sorted(map(str, Path().rglob("*")))
        return [[*seen], printed, bool(output.err), "%|" in output.err, files], said + [
            str(one.message) for one in warned if "no effect" in str(one.message)
        ]

    return run


@pytest.mark.parametrize(
    ("name", "command"), [*_commands()], ids=lambda one: one if isinstance(one, str) else ""
)
def test_every_flag_has_its_effect_or_is_refused(name, command, outcome):
    options = [one for one in command.params if isinstance(one, click.Option)]
    line = [*name.split(), *shlex.split(LINES[name])]
    if options:
        usual = outcome(line)
        assert usual == outcome(line) and not usual[1]
    idle = []
    for option in options:
        flag = option.opts[0]
        if option.secondary_opts:
            first, second = (outcome([*line, one]) for one in (flag, *option.secondary_opts))
        elif flag == "--overwrite":
            first, second = (outcome([*line, "--out", "taken", *more]) for more in ([], [flag]))
        elif option.is_flag:
            first, second = (
                usual,
                outcome([word for word in line if word != flag] + [flag] * (flag not in line)),
            )
        else:
            value = VALUES.get(flag, "Condition") if flag.endswith("-column") else VALUES[flag]
            first, second = usual, outcome([*line, flag, value])
        idle += [flag] * (first == second)
    assert idle == []
