"""The fit to tracks, on synthetic cells that glide, turn at random and divide."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulate

import cellca_jax as ca
from cellca_jax.calibration.tracks.motion import Walk
from cellca_jax.data.tables.kinds.tracks import read_tracks
from experiments.synthetic_samples import gliding_cells as gliders

FRAME = 0.25  # In hours.


UNITS = {"pixel_size": 1, "frame_interval": 15}


def diffusion(parameters):
    """Of a lone cell with eight neighbours, whose mean step is √1.5 squares long."""
    p = parameters.persistence
    return 1.5 * parameters.v_max * parameters.square_side / 4 * (1 + p) / (1 - p)


@pytest.mark.parametrize(("speed", "memory"), [(30, 1), (15, 0.5), (60, 0.5), (30, 3)])
def test_the_fitted_model_diffuses_as_the_gliding_cells_do(speed, memory):
    fit = ca.fit_tracks(gliders(speed=speed, memory=memory).drop(columns="parent"), **UNITS)
    assert list(fit.estimates) == ["v_max", "persistence"]
    assert diffusion(fit.parameters) == pytest.approx(speed**2 * memory / 2, rel=0.15)
    assert fit.details["diffusion_um2_h"]["value"] == pytest.approx(diffusion(fit.parameters))


@pytest.mark.verify
def test_the_intervals_of_the_diffusion_constant_hold_it():
    found = [ca.fit_tracks(gliders(seed), **UNITS).details["diffusion_um2_h"] for seed in range(60)]
    errors = [abs(one["value"] / 450 - 1) for one in found]
    print(held := sum(one["low"] < 450 < one["high"] for one in found), np.median(errors), max(errors))
    assert held >= 53 and max(errors) < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("persistence", "neighbours"), [(0, 4), (0.6, 8)])
def test_the_closed_form_is_that_of_the_automatons_lone_cells(persistence, neighbours):
    values = ca.Parameters(
        v_max=40, persistence=persistence, neighbours=neighbours, gamma_max=0, alpha=0, dt=1
    )
    sheet = ca.Sheet(width=4000, height=4000, density=300, cell_area=20)
    options = {"days": 0.125, "lag": 180, "track": True, "replicas": 1, "engine": "sequential"}
    cells = ca.cell_table(simulate(sheet, values, **options))
    expected = Walk(40, persistence, values).squared_displacement(np.array(3.0))
    assert np.mean(cells.dx_um**2 + cells.dy_um**2) == pytest.approx(expected, rel=0.05)


def test_cycle_times_allow_for_cells_that_were_lost_or_outlived_the_movie():
    table = gliders(cells=120, hours=48, cycle=(20, 6))
    fit = ca.fit_tracks(table, **UNITS)
    assert fit["gamma_max"].low < 24 / 20 < fit["gamma_max"].high < 1.15 * fit["gamma_max"].low
    assert fit["stages"].low <= 6 <= fit["stages"].high < 10
    whole = table[table.ID.isin(table.parent[table.parent != table.ID]) & (table.parent != table.ID)]
    assert whole.groupby("ID").size().mean() * FRAME < 18, "Without censoring it would be right too."
    only_motion = ca.fit_tracks(table, free="v_max", **UNITS)
    assert only_motion.parameters.stages == 1 and "add them to --free" in only_motion.report()


def test_trackmates_branching_tracks_give_the_lineages_that_btrack_names(cellca, tmp_path):
    table = gliders(cells=30, hours=40, speed=15, cycle=(16, 8)).round(3)
    table.to_csv("btrack.csv", sep=" ", index=False)
    spots = table.sample(frac=1, random_state=0)
    rows = [
        f"ID{n},{n},{row.root},{row.x},{row.y},0.0,{900 * row.t},{row.t}"
        for n, row in enumerate(spots.itertuples())
    ]
    head = [
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME",
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame",
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame",
        ",,,(micron),(micron),(micron),(sec),",
    ]
    (tmp_path / "spots.csv").write_text("\n".join([*head, *rows, "ID0,0,,1,1,0.0,0,0"]))
    named, linked = read_tracks("btrack.csv", **UNITS).places, read_tracks("spots.csv").places
    assert table.ID.nunique() == named.cell.nunique()
    # A division that falls on the loss of a relative cannot be seen without links.
    assert linked.cell.nunique() == pytest.approx(named.cell.nunique(), rel=0.02)
    assert named.family.nunique() == linked.family.nunique() == 30
    assert "1 rows that are in no track" in cellca("fit tracks spots.csv --set alpha=2 --out a").out
    cellca("fit tracks btrack.csv --pixel-size 1 --frame-interval 15 --set alpha=2 --out b")
    first, second = ca.load_fit("a"), ca.load_fit("b")
    for name in ("v_max", "gamma_max"):
        assert first[name].value == pytest.approx(second[name].value, rel=0.05)
    assert ca.read_config("a/parameters.toml")["parameters"].stages == first["stages"].value


def test_movies_that_differ_widen_the_interval():
    def width(speeds):
        movies = [gliders(seed, 40, speed=speed).assign(movie=seed) for seed, speed in enumerate(speeds)]
        found = ca.fit_tracks(pd.concat(movies), **UNITS).details["diffusion_um2_h"]
        return found["high"] / found["low"]

    assert np.log(width([20, 25, 35, 40])) > 2 * np.log(width([30] * 4))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.assign(x=table.x + 20 * table.t), "All cells move together"),
        (lambda table: table.assign(x=table.x / 20, y=table.y / 20), "squares far, so the lattice"),
        (lambda table: table[table.t < 8].assign(x=table.x * 5, y=table.y * 5), "hardly turn"),
    ],
)
def test_tracks_that_the_model_cannot_follow_are_warned_of(change, words):
    with pytest.warns(ca.CellcaWarning) as caught:
        ca.fit_tracks(change(gliders(cells=40)), **UNITS)
    assert any(words in str(one.message) for one in caught)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table.drop(columns="ID"), UNITS, "--track-column"),
        (lambda table: table, {"pixel_size": 1}, "--frame-interval"),
        (lambda table: table, {"frame_interval": 15}, "--pixel-size"),
        (lambda table: table[table.t < 2], UNITS, "too few or too short"),
        (lambda table: table.assign(x=1, y=1), UNITS, "do not move"),
        (lambda table: pd.concat([table, table.assign(x=table.x + 9)]), UNITS, "several movies"),
        (lambda table: table.assign(drug=np.where(table.ID % 2, "control", "taxol")), UNITS, "--where drug="),
        (lambda table: table, UNITS | {"free": "stages"}, "followed from birth to division"),
        (lambda table: table, UNITS | {"free": "alpha"}, "Unknown free name"),
    ],
)
def test_tracks_that_cannot_be_fitted_are_refused(change, options, words):
    with pytest.raises(ca.InputError, match=words):
        ca.fit_tracks(change(gliders(cells=12)), **options)
