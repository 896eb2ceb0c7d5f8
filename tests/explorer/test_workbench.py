"""Plates, models, sweeps and projects on the page, without a browser."""

import gc
import re
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL_DISC
from pages import Headless
from reference import DATA

import cellca_jax as ca
from cellca_jax.explorer import notes, projects, simulating
from cellca_jax.explorer.downloads import config_file
from cellca_jax.explorer.uploads import Upload

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
REAL = DATA / "pyscratch_plate"


@pytest.fixture(autouse=True)
def no_rehearsals(monkeypatch):
    monkeypatch.setattr(simulating, "rehearse", lambda *_, **__: None)


@pytest.fixture
def no_runs(monkeypatch):
    monkeypatch.setattr("cellca_jax.explorer.stage.Stage._start_tissue", lambda _: None)
    monkeypatch.setattr(simulating, "ensemble", lambda *_: None)


def drop(page, *paths):
    for path in paths:
        page.drop("drop-table", path.name, path.read_bytes())


def model_of(page):
    return page.page.project().setup.model


def test_a_plates_files_find_each_other_in_any_order(no_runs):
    with Headless() as page:
        drop(page, REAL / "layout_20210423.csv")
        page.until(lambda: "Now drop in its wells" in page.text("table-problem"))
        for count, name in enumerate(("A4", "B4"), 1):
            drop(page, REAL / f"{name}_data.csv")
            page.until(lambda: f"{259 * count} points" in page.text("table-reading"))  # noqa: B023
        drop(page, REAL / "LICENSE", REAL / "C4_data.csv", DATA / "synthetic_areas.csv")
        page.until(lambda: len(page.find("table-picked").options) == 2)
        page.set("table-picked", "plate")
        page.until(lambda: "TGF-B 5 ng/mL" in page.text("table-reading"))
        assert "no tables: LICENSE" in page.text("table-reading")
        page.set("option-pixel_size", "1.612")
        page.until(lambda: "plate" in page.text("fit-task") and page.find("start").value == "scratch")
        assert page.page.project().choices[:3] == ("scratch", ["v_max"], ["v_max"])


@pytest.mark.parametrize(
    ("name", "kind"),
    [("synthetic_tracks", "tracks"), ("synthetic_doses", "curves"), ("synthetic_areas", "division")],
)
def test_the_fit_that_suits_the_table_is_offered(name, kind, no_runs):
    with Headless() as page:
        drop(page, DATA / f"{name}.csv")
        page.until(lambda: name in page.text("fit-task"))
        assert page.find("fit-kind").value == kind


def test_a_project_brings_back_the_model_the_table_and_the_fit_whose_command_repeats_it(
    no_runs, cellca, tmp_path
):
    with Headless("competition") as page:
        page.set("value-v_max", "33")
        drop(page, DATA / "synthetic_tracks.csv")
        page.until(lambda: "synthetic_tracks" in page.text("fit-task"))
        page.set("fit-free", ["v_max"])
        page.click("Start the fit")
        page.until(lambda: page.text("fit-report") or "Start" not in page.text("fit-state"))
        saved, report = page.page.project(), page.text("fit-report")
        assert "v_max" in report, page.text("fit-state")
        Path("project.zip").write_bytes(projects.packed(saved, saved.setup))
    for source, earlier in (("project.zip", None), (None, saved)):
        with Headless(source, earlier) as again:
            again.until(lambda: "synthetic_tracks" in again.text("fit-task"))
            assert config_file(again.page.project().setup) == config_file(saved.setup)
            assert again.find("fit-free").value == ["v_max"]
            assert again.text("fit-report") == report
    zipfile.ZipFile("project.zip").extractall("unpacked")
    for path in Path("unpacked/fit").iterdir():
        path.rename(tmp_path / path.name)
    cellca(Path("command.txt").read_text("utf-8").removeprefix("cellca "))
    assert ca.load_fit("repeated").estimates == ca.load_fit("result").estimates


@pytest.mark.parametrize("members", [{}, {"../../project.json": "[]"}, {"project.json": '{"format": 1}'}])
def test_an_archive_that_is_no_project_is_refused(members, tmp_path):
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    with pytest.raises(ca.InputError, match="is no project"):
        projects.unpacked(tmp_path / "other.zip")


def test_an_upload_goes_with_its_last_holder():
    path = (upload := Upload.of(REAL / "LICENSE")).path
    assert path.is_file()
    del upload
    gc.collect()
    assert not path.parent.exists()


def test_types_variables_fields_and_events_are_edited(no_runs):
    with Headless("sheet") as page:
        for part, name in (("types", "host"), ("types", "mutant"), ("variables", "age"), ("fields", "food")):
            page.set("part", part)
            page.set("part-name", name)
            page.click("Add")
        page.set("part-food-decay", "2")
        page.set("part", "variables")
        page.set("part-age-rate", "fod")
        assert "Did you mean 'food'?" in page.text("part-mistake")
        page.set("part-age-rate", "food")
        page.set("part", "types")
        page.set("part-mutant-own-values", "alpha = 2; v_max = 1.2 mm/d")
        page.set("part", "events")
        page.click("Add")
        page.set("part-Event-1-at", "12 h")
        page.set("part-Event-1-become", "mutant = 0.1")
        assert model_of(page) == ca.Model(
            types={"host": {"share": 0.5}, "mutant": {"share": 0.5, "alpha": 2, "v_max": 50}},
            variables={"age": {"rate": "food"}},
            fields={"food": {"decay": "2"}},
            events=[{"at": 0.5, "become": {"mutant": "0.1"}}],
        )
        assert page.find("colour").options[-2:] == ["variable age", "field food"]
        page.click("remove-Event-1")
        assert not model_of(page).events


@pytest.mark.parametrize("name", ca.examples())
def test_an_example_passes_through_its_boxes_unchanged(name, no_runs):
    with Headless(name) as page:
        usual = page.page.project().setup
        for part in page.find("part").options:
            page.set("part", part)
            page.page._parts._apply()
            assert not page.text("part-mistake")
        assert page.page.project().setup is usual


@pytest.mark.slow
def test_a_slice_of_a_field_is_that_of_a_plain_run(tmp_path):
    config = ca.example("necrosis") | {"days": 0.25, "replicas": 1, "seed": 1, "every": 0.25}
    oxygen = ca.tissue_maps(ca.simulate(**config, progress=False)).field.sel(field_name="oxygen")
    with Headless(ca.write_config(tmp_path / "ball.toml", **config)[0]) as page:
        page.set("colour", "field oxygen")
        page.settle()
        for index in (oxygen.z.size // 2, 0):
            page.set("slice", index)
            assert f"z = {float(oxygen.z[index]):.0f} µm" in page.text("tissue-caption")
            # In viridis, green rises with the value.
            green = page.drawn("tissue")["image"][0][..., None].view(np.uint8)[..., 1].ravel()
            values = oxygen[-1, index].values.ravel()
            assert (np.diff(green[values.argsort()].astype(int)) >= 0).all()
            assert (np.ptp(green) > 100) == (np.ptp(values) > 0.5)


def test_a_sweep_is_started_and_its_command_gives_its_numbers(cellca):
    (config,) = ca.write_config("small.toml", SMALL_DISC, days=0.5, replicas=2, seed=1)
    with Headless(config) as page:
        page.click("Start the sweep")
        page.until(lambda: "its values" in page.text("sweep-state"))
        page.set("sweep-values-1", "10,40")
        page.click("Start the sweep")
        page.until(lambda: "v_max = 10" in page.text("status"))
        cellca(shlex.join(shlex.split(page.text("sweep-command"))[1:]) + " --out again")
        ends = pd.read_csv("again/summary.csv").query("time_d == 0.5").colony_area_um2_mean
        np.testing.assert_allclose(page.drawn("sweep-points")["value"], ends)


def test_no_message_names_a_control_that_is_not_there(no_runs):
    sources = [path.read_text("utf-8") for path in Path(ca.__file__).parent.rglob("*.py")]
    flags = set(re.findall(r"(?<![\w-])--[a-z]+(?:-[a-z]+)*", " ".join(sources))) - {"--layout"}
    with Headless() as page:
        drop(page, DATA / "synthetic_doses.csv")
        page.until(lambda: "doses" in page.text("fit-task"))
        page.page._data.offer_fields(" ".join(flags))
        views = page.page.view.select()
        shown = " ".join(
            str(getattr(view, name, "")) for view in views for name in ("label", "object", "_names")
        )
    named = {name for flag in flags for name in re.findall("“(.*)”", notes.without_flags(flag))}
    assert len(named) > 35
    assert [name for name in named if name.lower() not in shown.lower().replace("_", " ")] == []
    assert notes.without_flags("Add --overwrite.") == "Add the command line's --overwrite."
