"""Which column of a table of curves is taken for what, and what is refused. The data are synthetic."""

import numpy as np
import pandas as pd
import pytest

import cellca_jax as ca
from cellca_jax.api import searching

CONFIG = """
[scenario]
name = "scratch"
[constants]
dose = 0
ec50 = 1
[rules]
division = "1 / (1 + dose/ec50)"
switch = "dose / (dose + ec50)"
[types.G1]
share = 1
becomes = "S"
[types.S]
[observables]
large_percent = "100 * mean(area > 300)"
reach_um = "radius"
"""
DOSES, DAYS = (0, 0.5, 20), (0, 1, 2)
COUNTS = [100, 200, 400, 100, 150, 225, 100, 0, 0]


def long(header="time_d,dose,cell_count", row="{day},{dose},{count}"):
    cases = zip([(dose, day) for dose in DOSES for day in DAYS], COUNTS, strict=True)
    values = (
        {"dose": dose, "day": day, "count": count, "hours": 24 * day, "nano": 1000 * dose, "half": count / 2}
        for (dose, day), count in cases
    )
    return "\n".join([header, *(row.format(**one) for one in values)])


@pytest.fixture
def target(cellca, tmp_path, monkeypatch):
    """What `fit curves` would fit to these files."""
    (tmp_path / "drug.toml").write_text(CONFIG)
    seen = []
    monkeypatch.setattr(searching, "automaton_fit", lambda one, *_: seen.append(one.target) or ca.fit_speed())

    def read(*texts, flags="", status=0):
        for number, text in enumerate(texts):
            (tmp_path / f"{number}.csv").write_text(text, "utf-8")
        files = " ".join(f"{number}.csv" for number in range(len(texts)))
        said = cellca(f"fit curves --config drug.toml --data {files} --free ec50 {flags}", status)
        return said.err if status else seen[-1]

    return read


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (long(), ""),
        (long("Time (h),Dose (µM),Cell count", "{hours},{dose},{count}"), ""),
        (long("Time (h);Dose (µM);Count", "{hours};{dose};{count}").replace(".", ","), ""),
        (long("day,Conc,Nuclei"), "--target cell_count=Nuclei --setting dose=Conc"),
        (long(row="{day},{dose} µM,{count}").replace("0.5 µM", "500 nM").replace(",0 µM", ",DMSO"), ""),
        (
            "Time (d),DMSO,0.5 µM,20 µM\n0,100,100,100\n1,200,150,0\n2,400,225,0",
            "--target cell_count=* --setting dose=series",
        ),
        (
            "Time (d),0,0.5,20\n0,100,100,100\n1,200,150,0\n2,400,225,0",
            "--target cell_count=* --setting dose=series",
        ),
        ("dose,Count 0 h,Count 24 h,Count 48 h\n0,100,200,400\n0.5,100,150,225\n20,100,0,0", ""),
    ],
    ids=["plain", "spelled", "european", "mapped", "units in cells", "wide", "bare doses", "times across"],
)
def test_a_table_of_doses_reads_the_same_however_it_is_kept(target, text, flags):
    found = target(text, flags=flags)
    assert [one.fixed for one in found.experiments] == [{"dose": dose} for dose in DOSES]
    assert (found.table.measured.tolist(), found.table.time.tolist()) == (COUNTS, [*DAYS] * 3)
    assert set(found.table.group) == {"cell_count"}


def test_own_observables_types_and_the_scenarios_settings_are_matched_with_their_units(target):
    header = "time_d,gap (mm),S.alpha,cell_count_G1,Large (%),Reach (mm),Wound width (mm)"
    table = (found := target(long(header, "{day},0.{nano:.0f}1,{dose},{count},{half},{half},{half}"))).table
    values = {
        name: rows.sort_values(["set_S.alpha", "time"]).measured for name, rows in table.groupby("group")
    }
    for name, factor in {
        "cell_count_G1": 1,
        "large_percent": 0.5,
        "reach_um": 500,
        "wound_width": 500,
    }.items():
        np.testing.assert_allclose(values[name], factor * np.array(COUNTS))
    assert {one.scenario.gap: one.fixed["S.alpha"] for one in found.experiments} == {
        10: 0,
        500.1: 0.5,
        200.001: 20,
    }
    kinds = {name: scale.kind for name, scale in found.noise.scales.items()}
    assert kinds == dict.fromkeys(values, "absolute") | {"cell_count_G1": "relative"}


def test_wells_of_one_dose_share_their_runs_and_files_may_hold_other_observables(target):
    def wells(name):
        parts = [
            long(f"time_d,dose,{name},well", f"{{day}},{{dose}},{{count}},{well}") for well in ("A1", "B1")
        ]
        return parts[0] + "\n" + parts[1].partition("\n")[2]

    found = target(wells("cell_count"), wells("wound_width"))
    assert (len(found.experiments), len(found.blocks), len(found.table)) == (3, 6, 36)
    assert len(target(long(), long()).blocks) == 6


def test_rows_that_repeat_a_time_are_averaged_and_stated_errors_are_kept(target):
    twice = target(long() + "\n" + long(row="{day},{dose},{half}").partition("\n")[2]).table
    np.testing.assert_allclose(
        twice[["measured", "sd", "n"]], np.outer(COUNTS, [0.75, 8**-0.5, 0]) + np.array([0, 0, 2])
    )
    header = "time_d,dose,cell_count,cell_count_sd,large_percent,large_percent_sem,n"
    stated = target(long(header, "{day},{dose},{count},7,{half},3,4")).table
    assert stated.groupby("group")[["sd", "n"]].mean().to_numpy().tolist() == [[7, 4], [6, 4]]


def test_conditions_that_are_pooled_and_columns_that_are_not_used_are_named_beforehand(target):
    found = target(long("time_d,drug,cell_count,Confluence", "{day},{dose},{count},{half}"), flags="--pool")
    assert "the conditions '0', '0.5', '20' in 'drug' have the same values" in found.assumptions
    assert "columns not used: 'Confluence'" in found.assumptions


def test_density_is_a_setting_if_it_holds_still_and_a_target_if_it_changes(target):
    assert set(target(long("time_d,dose,density", "{day},{dose},{hours}{nano}")).table.group) == {"density"}
    seeded = target(long("time_d,density,cell_count", "{day},1{nano:.0f},{count}"))
    assert [one.scenario.density for one in seeded.experiments] == [10, 1500, 120000]


def test_a_tissue_can_start_from_its_first_measurement(target):
    text = "well,time_h,wound_width_um\nA1,6,500\nA1,12,400\nA2,12,300\nA2,24,100"
    found = target(text, flags="--start-from gap=wound_width")
    assert [(one.scenario.gap, one.origins["time"]) for one in found.experiments] == [(500, 0.25), (300, 0.5)]
    assert found.table[["time", "measured"]].to_numpy().tolist() == [[0.25, 400], [0.5, 100]]


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (long("time_d,dose,Nuclei"), "", "Give --target NAME=COLUMN"),
        (long(), "--target cell_cuont=cell_count", "Did you mean 'cell_count'"),
        (long(), "--setting ec50=Conc", "Unknown column"),
        (long("time_d,concentration,cell_count"), "", "--setting 'NAME=concentration'"),
        (long(row="{day},high{dose}x,{count}"), "", "is no number"),
        (
            long(row="{day},{dose} µM,{count}").replace("20 µM", "20 ng/ml"),
            "",
            "Write all its values in one unit",
        ),
        (long(), "--set dose=1", "Drop it from --set"),
        (long("time_d,ec50,cell_count"), "", "cannot be fitted"),
        (
            long("time_d,dose,cell_count,width", "{day},{dose},{count},{hours}{nano}1"),
            "",
            "may have been measured",
        ),
        (long("time_d,dose,Reach (h)"), "", "is in h, and reach_um in µm"),
        (long(), "--start-from gap=cell_count", "gap is in µm, and cell_count in cells"),
        (long(), "--noise-model cell_count=log", "Unknown noise model"),
        (long(), "--hold-out dose=7", "has dose=7"),
        (
            long("time_d,dose,cell_count,reach_um", "{day},{dose},{count},1"),
            "--noise 3",
            "One --noise cannot hold",
        ),
        (long(row="0,{dose},{count}"), "", "no time after 0"),
        (long("time_d,v_max,cell_count", "{day},-{dose},{count}"), "", "v_max"),
        ("dose,cell_count\n0,1\n1,2", "", "no time column"),
    ],
)
def test_what_is_unclear_is_refused_with_its_remedy(target, tmp_path, text, flags, words):
    assert words in target(text, flags=flags, status=1)
    assert not (tmp_path / "results").exists()


def test_a_dataframe_of_a_sweep_is_read_as_it_is(monkeypatch):
    seen = []
    monkeypatch.setattr(searching, "automaton_fit", lambda one, *_: seen.append(one.target) or ca.fit_speed())
    grid = pd.MultiIndex.from_product([[1, 2], [0, 1], [0, 0.5]], names=["alpha", "replica", "time_d"])
    table = grid.to_frame(index=False).assign(point=lambda rows: rows.alpha - 1, density_per_mm2=range(8))
    ca.fit_curves(table, config="sheet", free="a0", progress=False)
    assert (len(seen[0].experiments), len(seen[0].blocks), seen[0].table.measured.sum()) == (2, 4, 28)
