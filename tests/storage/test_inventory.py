"""A folder never mixes old and new outputs, and damage to its files is named."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL_DISC, assert_same, simulate, sweep
from reference import DATA

import cellca_jax as ca
from cellca_jax import plots
from cellca_jax.api import figures
from cellca_jax.api.painting import FolderFigures
from cellca_jax.plots import style
from cellca_jax.storage import run_folder
from cellca_jax.storage.checkpoints import Checkpoints
from cellca_jax.storage.fit_files import write_fit
from cellca_jax.storage.fit_folder import FolderWaves
from cellca_jax.storage.inventory import INVENTORY

RUN = {"days": 0.5, "replicas": 2, "engine": "sequential"}
OLD_FIT = DATA / "faults" / "fit"


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    for name in ("overview", "prediction"):
        monkeypatch.setattr(FolderFigures, name, lambda _, __, path: path.write_bytes(b"Matplotlib"))
    monkeypatch.setattr(
        figures, "figures_of_run", lambda result, *_: [(f"day_{result.time.values[-1]:g}", None)]
    )
    monkeypatch.setattr(style, "save", lambda _, path, dpi=None, kind="": path.touch())
    monkeypatch.setattr(
        plots,
        "figures_of_fit",
        lambda fit: dict.fromkeys(["fit", *["pairs"] * (fit.samples is not None)], str),
    )


def names_in(folder):
    return {
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if "checkpoints" not in path.parts
    }


def change_a_byte(path, place):
    content = bytearray(path.read_bytes())
    content[place] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("again", [{"overwrite": True, "seed": 2}, {"extend": True, "replicas": 3}])
def test_what_was_made_of_the_old_result_goes_and_the_users_files_stay(again, tmp_path):
    result = simulate(SMALL_DISC, track=True, out=tmp_path, **RUN)
    fresh = names_in(tmp_path)
    ca.export(result, tmp_path), ca.export(result, tmp_path / "tables")
    ca.save_figures(result, tmp_path / "figures", movie=False)
    own = {"closure.csv", "samples.csv", "parameters.toml", "figures/mine.png"}
    for name in own:
        (tmp_path / name).write_text("mine")
    (tmp_path / "cells.csv").write_text("annotated")
    with pytest.warns(ca.CellcaWarning, match="cells.csv belongs to the earlier result, and may have"):
        simulate(SMALL_DISC, track=True, out=tmp_path, **RUN | again)
    (kept,) = (tmp_path / "earlier").iterdir()
    assert kept.read_text() == "annotated"
    assert names_in(tmp_path) == fresh | own | {"figures", "earlier", f"earlier/{kept.name}"}


@pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
@pytest.mark.parametrize("old", ["2/scratch_fit", "2/pattern", "1/colony"])
def test_a_released_folder_is_cleared_too(old, tmp_path):
    folder = shutil.copytree(DATA / "released" / old, tmp_path / "old")
    if "fit" not in old:
        ca.export(ca.load(folder), folder)
        (folder / INVENTORY).unlink()
    with pytest.raises(ca.InputError, match="--overwrite"):
        simulate(SMALL_DISC, out=folder, **RUN)
    simulate(SMALL_DISC, out=folder, overwrite=True, **RUN), simulate(SMALL_DISC, out=tmp_path / "new", **RUN)
    kept = {name for name in names_in(folder) if name.startswith("earlier")}
    assert names_in(folder) - kept == names_in(tmp_path / "new") and bool(kept) == ("fit" not in old)


def test_a_fit_and_a_run_replace_each_other_whole(tmp_path):
    ca.fit_speed(out=tmp_path / "fit"), simulate(SMALL_DISC, out=tmp_path / "run", **RUN)
    fit, run = names_in(tmp_path / "fit"), names_in(tmp_path / "run")
    (tmp_path / "run" / "samples.csv").write_text("mine")
    (
        ca.fit_speed(out=tmp_path / "run", overwrite=True),
        simulate(SMALL_DISC, out=tmp_path / "fit", overwrite=True, **RUN),
    )
    assert (names_in(tmp_path / "run"), names_in(tmp_path / "fit")) == (fit | {"samples.csv"}, run)
    assert ca.load_fit(tmp_path / "run").samples is None and not (tmp_path / "run" / "checkpoints").exists()


def test_figures_of_another_result_go_and_those_of_the_same_stay(tmp_path):
    short, long = (simulate(SMALL_DISC, **RUN | {"days": days}) for days in (0.5, 1))
    for result, kind in ((short, "png"), (long, "png"), (long, "svg")):
        ca.save_figures(result, tmp_path, format=kind, movie=False)
    assert names_in(tmp_path) == {"day_1.png", "day_1.svg", INVENTORY}


def test_any_changed_byte_of_a_result_is_named(tmp_path):
    result, path = simulate(SMALL_DISC, out=tmp_path / "run", **RUN), tmp_path / "alone.nc"
    size = (tmp_path / "run" / "result.nc").stat().st_size
    for place in [*np.linspace(0, size - 1, 24).astype(int), -20, -90]:
        change_a_byte(shutil.copyfile(tmp_path / "run" / "result.nc", path), place)
        with pytest.raises(ca.InputError, match=r"alone\.nc is damaged"):
            ca.load(path)
    # Other programs read it as before, and what they save again still opens.
    xr.load_dataset(tmp_path / "run" / "result.nc", decode_timedelta=False).to_netcdf(path)
    assert_same(ca.load(path), result)


@pytest.mark.parametrize(
    ("old", "new", "is_released"),
    [
        ('"seed"', '"sded"', False),
        ('"seed": 1', '"seed": 2', False),
        ("sha256", "sha257", False),
        ('"seed"', '"sded"', True),
    ],
)
def test_a_damaged_manifest_is_named_and_the_run_starts_afresh(old, new, is_released, tmp_path):
    first, path = simulate(SMALL_DISC, out=tmp_path, **RUN), tmp_path / "checkpoints" / "manifest.json"
    fields = json.loads(path.read_text())
    fields = {name: value for name, value in fields.items() if not (is_released and name == "sha256")}
    path.write_text(json.dumps(fields).replace(old, new))
    with pytest.warns(ca.CellcaWarning, match="manifest.json is damaged"):
        assert_same(simulate(SMALL_DISC, out=tmp_path, overwrite=True, **RUN), first)


def test_a_wave_whose_place_is_damaged_is_done_again(tmp_path):
    waves = FolderWaves(Checkpoints(tmp_path))
    waves.decided(2, lambda: np.array([0.25, 0.5]))
    assert waves.decided(2, None).tolist() == [0.25, 0.5]
    (batch := tmp_path / "checkpoints" / "wave-2" / "batch-1-a.npz").touch()
    change_a_byte(batch.with_name("place.json"), 3)
    with pytest.warns(ca.CellcaWarning, match="place.json is damaged"):
        assert waves.decided(2, lambda: np.array([0.25, 0.5])).tolist() == [0.25, 0.5]
    assert not batch.exists()


@pytest.mark.parametrize("name", ["fit.json", "parameters.toml", "samples.csv", "compared.csv"])
def test_damage_to_a_fits_files_is_named_and_other_line_ends_are_none(name, tmp_path):
    fit, path = write_fit(tmp_path, ca.load_fit(OLD_FIT), FolderFigures()), tmp_path / name
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n").rstrip())
    assert ca.load_fit(tmp_path).samples.equals(fit.samples)
    change_a_byte(path, path.read_bytes().rindex(b"7"))
    with pytest.raises(ca.InputError, match=f"{name} is damaged"):
        ca.load_fit(tmp_path)


@pytest.mark.parametrize("kept", [lambda text: text[:-4], lambda text: "".join(text.splitlines(True)[:2001])])
def test_a_released_fits_samples_that_are_cut_short_are_named(kept, tmp_path):
    path = shutil.copytree(OLD_FIT, tmp_path / "fit") / "samples.csv"
    path.write_text(kept(path.read_text()))
    with pytest.raises(ca.InputError, match=r"samples\.csv is damaged"):
        ca.load_fit(path.parent)


def test_an_interruption_after_the_result_is_carried_on_from(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run_folder, "open_result", interrupt)
        simulate(SMALL_DISC, out=tmp_path, **RUN)
    result, table = simulate(SMALL_DISC, out=tmp_path, **RUN), (tmp_path / "summary.csv").read_text()
    (tmp_path / "summary.csv").unlink()
    assert_same(simulate(SMALL_DISC, out=tmp_path, **RUN), result)
    assert (tmp_path / "summary.csv").read_text() == table
    with pytest.raises(ca.InputError, match="already holds this result"):
        simulate(SMALL_DISC, out=tmp_path, **RUN)


@pytest.mark.slow
def test_a_sweep_without_checkpoints_extends_to_points_with_death(tmp_path):
    sweep(SMALL_DISC, {"death_max": [0]}, out=tmp_path, **RUN)
    shutil.rmtree(tmp_path / "checkpoints")
    vary = {"death_max": [0, 0.5]}
    assert_same(sweep(SMALL_DISC, vary, out=tmp_path, extend=True, **RUN), sweep(SMALL_DISC, vary, **RUN))
