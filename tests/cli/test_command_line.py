import json
import os
import re
import sys

import pandas as pd
import pytest
from helpers import assert_same, run_process, simulate
from PIL import Image
from reference import DATA

import cellca_jax as ca

AREAS = DATA / "synthetic_areas.csv"
CONDITIONS, POINTS = DATA / "misread" / "two_conditions.csv", DATA / "misread" / "points_unit_row.csv"


def test_run_writes_the_documented_folder_with_the_numbers_of_the_api(cellca, tmp_path):
    output = cellca("run colony --days 2 --replicas 3 --seed 1 --set 'v_max=1.2 mm/d'")
    folder = tmp_path / "results" / "colony"
    assert "colony_area_um2" in output.out
    result = ca.load(folder)
    assert_same(result, simulate(ca.Colony(), ca.Parameters(v_max=50), days=2, replicas=3))
    assert (result.attrs["engine"], result.colony_area.units) == ("cells", "µm²")
    rows = pd.read_csv(folder / "replicas.csv")
    columns = (
        "replica time_d colony_area_um2 cell_count density_per_mm2 median_cell_area_um2 total_cell_area_um2"
    )
    assert list(rows) == columns.split()
    assert rows.cell_count.tolist() == result.cell_count.values.ravel().tolist()
    assert len(pd.read_csv(folder / "summary.csv")) == 5
    assert Image.open(folder / "overview.png").width > 600
    cellca(f"run {folder / 'config.toml'}")
    assert (tmp_path / "results" / "colony-2" / "replicas.csv").read_text() == (
        folder / "replicas.csv"
    ).read_text()


def test_plot_and_export_a_tracked_run(cellca, tmp_path):
    cellca("run colony --days 2 --replicas 2 --track --out run")
    (tmp_path / "_my $1^{$.csv").write_text("time_h,area_mm2\n0,0.02\n24,0.05\n")
    cellca("plot run --area '_my $1^{$.csv' --format svg")
    figures = tmp_path / "run" / "figures"
    assert "_my $1^{$.csv" in (figures / "colony_area.svg").read_text()
    assert {"radial_velocity.svg", "division_times.svg", "density_maps.svg"} <= {
        path.name for path in figures.iterdir()
    }
    assert Image.open(figures / "movie.gif").n_frames == 5
    cellca("export run")
    assert len(pd.read_csv(tmp_path / "run" / "cells.csv")) == ca.load("run").cell_count.isel(time=-1).sum()
    assert "mother" in pd.read_csv(tmp_path / "run" / "lineage.csv")


@pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
def test_a_sweep_with_a_failed_point_says_so_in_its_exit_status(cellca):
    assert "Failed at a0=0" in cellca("sweep box --vary a0=0,80 --replicas 1", status=3).err
    assert "6,000 runs" in cellca("sweep box --vary a0=60:100:20 --vary m=2:4:20 --dry-run").out


@pytest.mark.parametrize(
    "flags", ["--vary a0=60,80 --vary m=2,3", "--sample lhs --samples 6 --vary a0=60:80 --vary m=2:3"]
)
def test_sweeps_are_drawn(cellca, tmp_path, flags):
    cellca(f"sweep box {flags} --days 1 --replicas 2 --out sweep")
    cellca("plot sweep")
    assert Image.open(tmp_path / "sweep" / "figures" / "overview.png").width > 600


@pytest.mark.slow
def test_inspect_and_the_chain_of_fits(cellca, tmp_path):
    assert "5000" in cellca(f"inspect {AREAS}").out.replace(",", "")
    cellca(f"fit division {AREAS} --out a")
    cellca("fit speed --cycle-time 0.8+-0.1 --parameters a/parameters.toml --out b")
    cellca("fit growth --cycle-time 0.8+-0.1 --parameters b/parameters.toml --out c")
    cellca("run c/parameters.toml --days 0 --replicas 1 --out d")
    used = ca.read_config("d/config.toml")["parameters"]
    for folder, name in (("a", "a0"), ("b", "v_max"), ("c", "alpha")):
        assert (
            getattr(used, name)
            == json.loads((tmp_path / folder / "fit.json").read_text())["parameters"][name]["value"]
        )


def test_tables_are_picked_and_written_and_curves_come_in_several_files(cellca, tmp_path):
    for name in ("control", "drug"):
        cellca(f"inspect {CONDITIONS} --where Condition={name} --csv {name[0]}.csv")
    assert pd.read_csv("d.csv").area_um2.tolist() == [18500, 24000, 30000, 39000]
    cellca("run colony --days 1 --replicas 1 --maps none --out run")
    assert "d.csv" in cellca("plot --area c.csv d.csv run").out
    assert "pooled" in cellca(f"plot run --area {CONDITIONS} --pool").out
    assert "at 2 points" in cellca(f"sweep box --points {POINTS} --where alpha=1.3 --dry-run").out
    assert "holds a run. Choose another" in cellca("fit speed --out run", status=1).err


@pytest.mark.parametrize(
    ("name", "content", "command", "message"),
    [
        (
            "a.toml",
            '[scenario]\nname="pattern"\nimage="C:\\Users\\me.png"',
            "run",
            "backslash.*single quotes",
        ),
        (
            "a.toml",
            '[scenario]\nname="pattern"\nimage="masks\\tissue.png"',
            "run",
            "backslash.*single quotes",
        ),
        ("a.toml", "seed = " + "1" * 5001, "run", "absurd size"),
        ("a.toml", "seed = 0x" + "1" * 5001, "run", "out of range"),
        ("a.toml", "alpha = 0x" + "1" * 5001, "run", "finite"),
        ("~$areas.xlsx", "\x04user   \0", "inspect", "beside an open file"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_file_gets_one_line(cellca, tmp_path, name, content, command, message):
    (tmp_path / name).write_text(content)
    assert re.fullmatch(f"Error: .*{message}.*\n", cellca(f"{command} '{name}'", status=1).err)


def test_a_config_from_windows_finds_its_files(cellca, tmp_path):
    (tmp_path / "masks").mkdir()
    Image.new("L", (40, 30), 255).save(tmp_path / "masks" / "tissue.png")
    (tmp_path / "a.toml").write_text("[scenario]\nname='pattern'\nimage='masks\\tissue.png'\npixel_size=5")
    assert "40 × 30 pixels" in cellca("run a.toml --dry-run").out


def test_a_flag_that_is_given_twice_is_named(cellca):
    with pytest.warns(ca.CellcaWarning, match="--replicas is given more than once"):
        assert "3 runs" in cellca("run box --replicas 2 --dry-run --replicas=3").out


def test_outputs_may_be_farther_apart_than_the_run_is_long():
    assert simulate(ca.Box(grid=3), days=0.5, every=1e300, replicas=1).time.values.tolist() == [0, 0.5]


def test_a_replica_that_is_seeded_with_no_cell_counts_as_empty():
    sheet = ca.Sheet(width=200, height=200, density=25)
    counts = simulate(sheet, days=0.5, replicas=20, engine="sequential").cell_count.values
    assert 0 < (counts[:, 0] == 0).sum() == (counts[:, 1] == 0).sum() < 20


def test_an_interruption_during_the_imports_gets_one_line():
    trap = "sys.addaudithook(lambda _, given: given[:1] == ('click',) and signal.raise_signal(15))"
    start = f"import signal, sys; {trap}; from cellca_jax.__main__ import start; start()"
    ended = run_process([sys.executable, "-c", start])
    assert (ended.returncode, ended.stderr) == (130, "Interrupted. Repeat the command to carry on.\n")


def test_help_shows_units_and_an_example(cellca):
    text = cellca("run --help").out
    assert "µm/h" in text
    assert "cellca run colony" in text


@pytest.mark.slow
def test_the_benchmark_reports_a_ratio(cellca, tmp_path):
    cellca("bench --quick --only size --out speed.md")
    assert "time ratio" in (tmp_path / "speed.md").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run colony --set vmax=5", "Did you mean 'v_max'"),
        ("run colny", "Did you mean 'colony'"),
        ("run colony --set v_max=-1", "out of range"),
        ("run colony --set alpha=nan", "finite"),
        ("run colony --set alpha=1,3", "comma"),
        ("run colony --set 'v_max=3 kg'", "wrong unit"),
        ("run colony --set neighbours=6", "4 or 8"),
        ("run colony --set v_max=0", "never spreads"),
        ("run colony --replicas 0", "out of range"),
        ("run colony --engine gpu", "Unknown engine"),
        ("run disc --set cell_area=900", "Lower the density"),
        ("run box --set grid=3000000", "memory"),
        ("run box --set a0=0", "runs away"),
        ("run missing.toml", "missing.toml"),
        ("run box --out /dev/null/x", "Cannot write"),
        ("sweep box --vary a00=1,2", "Did you mean 'a0'"),
        ("sweep box --vary a0=60 --vary a0=80", "twice"),
        ("sweep box --vary a0=60:80:0", "out of range"),
        ("sweep box --vary a0=", "a0"),
        ("sweep box --vary f_min=0.2,0.7", "out of range"),
        ("plot nowhere", "no result"),
        ("inspect nowhere.csv", "nowhere.csv"),
        (f"fit division {AREAS} --free a00", "Did you mean 'a0'"),
        (f"fit division {AREAS} --free m --set m=3", "both free and fixed"),
        (f"fit division {AREAS} --loss l3", "Did you mean 'l2'"),
        (f"fit division {AREAS} --rate nothing.py:f", "Cannot load"),
        ("fit speed --cycle-time 0.75+-1", "out of range"),
        ("fit speed --transition-time 144", "Check the units"),
        ("fit growth --cycle-time 0.1", "Raise gamma_max"),
        ("fit colony --free alpha", "--area"),
        (f"fit colony --area {AREAS} --free alpha --range v_max=1:2", "not free"),
        (f"fit colony --area {AREAS} --free alpha --range alpha=2:1", "empty"),
        (f"fit colony --area {CONDITIONS} --free alpha", "--pool"),
        (f"fit colony --area {CONDITIONS} --free alpha --where Condition=x", "It has 'control', 'drug'"),
        (f"inspect {CONDITIONS} --csv nowhere/out.csv", "No such file"),
        ("sweep box --vary a0=60 --worker-timeout -1", "out of range"),
        ("bench --only engine", "Did you mean 'engines'"),
        ("bench --only size --all", "Give one"),
        ("run box --lag 60", "Add --track"),
        ("run box --constant k=1", "No rule names the constant k"),
        ("run box --preview --replicas 0", "out of range"),
        (f"run box --seed {'1' * 5001}", "seed="),
        (f"run {'a' * 300}", "too long"),
        (f"run box --out {'a' * 300}", "too long"),
        ("plot nowhere --pixel-size 2", "is for a table"),
    ],
    ids=lambda text: text[-60:],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cellca, tmp_path, line, message):
    error = cellca(line, status=1).err
    assert message in error
    assert error.count("\n") == 1
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["", "draughtsman._serve = lambda *_: None"], ids=["drawn aside", "lost"])
def test_the_overview_is_the_same_whichever_process_draws_it(trouble, tmp_path):
    script = (
        f"import os, sys, dask; from cellca_jax.api import draughtsman; {trouble or 'pass'};"
        "leave = os._exit;"
        "os._exit = lambda status: (print('matplotlib' in sys.modules, flush=True), leave(status));"
        "from cellca_jax.__main__ import start; start()"
    )
    ended = run_process(
        [sys.executable, "-c", script, "run", "box", "--days=1", "--seed=1", "--out=a"], tmp_path
    )
    has_help = sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1
    assert ended.stdout.split()[-1] == str(bool(trouble) or not has_help), ended.stderr
    simulate(ca.Box(), days=1, out=tmp_path / "b")
    assert len({(tmp_path / name / "overview.png").read_bytes() for name in "ab"}) == 1
