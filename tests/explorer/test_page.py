"""What the page does, without a browser."""

import ast
import io
import shlex
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SMALL_DISC, sweep
from pages import Headless
from PIL import Image

import cellca_jax as ca
from cellca_jax.explorer import measured, saved_figure, simulating, uploads
from cellca_jax.explorer.charts import Measurement, chart
from cellca_jax.explorer.command import command
from cellca_jax.explorer.setups import Experiment, named
from cellca_jax.runtime.compiler import Program

FROM_THE_CONFIG = "cellca run config.toml"
RELEASED = Path(__file__).parents[1] / "data" / "released" / "1"
pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")


@pytest.fixture(autouse=True)
def no_rehearsals(monkeypatch, request):
    """They would go on compiling beside later tests."""
    if "compiles" not in request.node.name:
        monkeypatch.setattr(simulating, "rehearse", lambda *_, **__: None)


@pytest.fixture
def small(tmp_path):
    (config,) = ca.write_config(tmp_path / "small.toml", SMALL_DISC, days=1, replicas=3, seed=1)
    with Headless(config) as page:
        page.settle()
        yield page


def test_the_explorer_calls_only_the_public_api():
    for path in (Path(ca.__file__).parent / "explorer").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("cellca_jax"):
                assert node.module.startswith(("cellca_jax.explorer", "cellca_jax.arrays")), path
            if isinstance(node, ast.Import):
                assert not any(one.name.startswith("cellca_jax.") for one in node.names), path
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "ca":
                assert node.attr in (*ca.__all__, "__version__"), path


def test_the_band_is_the_mean_and_sd_of_a_plain_run(small):
    small.set("value-v_max", "1.2 mm/d")
    small.settle()
    area = ca.simulate(
        SMALL_DISC, ca.Parameters(v_max=50), days=1, replicas=3, seed=1, progress=False
    ).colony_area
    np.testing.assert_allclose(small.drawn("upper-means")["y"][0], area.mean("replica"))
    np.testing.assert_allclose(
        small.drawn("upper-bands")["y"][0][:3], area.mean("replica") - area.std("replica", ddof=1)
    )
    assert small.find("slider-v_max").value == 50


def test_curves_fill_in_and_a_change_cancels_the_run(small, monkeypatch):
    ended, simulate = threading.Event(), ca.simulate

    def noting_stops(**options):
        try:
            return simulate(**options)
        except ca.Stopped:
            ended.set() if options["replicas"] == 5000 else None
            raise

    monkeypatch.setattr(ca, "simulate", noting_stops)
    small.set("value-replicas", "5000")
    small.until(lambda: "of 5000 replicas" in small.text("status"))
    assert small.find("↓ Means").disabled
    small.set("value-replicas", "2")
    small.settle()
    assert ended.wait(60)
    assert small.text("status") == "2 replicas"


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("v_max", "3 kg", "wrong unit"),
        ("alpha", "-1", "out of range"),
        ("days", "", "empty"),
        ("seed", "1.5", "whole"),
    ],
)
def test_a_bad_value_is_refused_and_the_last_one_comes_back(small, name, text, said):
    before = small.find(f"value-{name}").value
    small.set(f"value-{name}", text)
    assert said in small.text("status")
    assert small.find(f"value-{name}").value == before


def test_a_run_that_fails_takes_the_last_one_off_the_page(small):
    small.set("value-cell_area", "900")
    small.until(lambda: "900" in small.text("status"))
    assert small.drawn("upper-means")["y"] == small.drawn("tissue")["image"] == []
    small.set("value-cell_area", "")
    small.settle()


def test_a_new_constant_mends_a_rule_and_a_rule_out_of_bounds_is_blamed(small):
    small.set("rule-migration", "sluggish")
    assert "unknown" in small.text("mistake-migration")
    assert "new constant" in small.text("mistake-migration")
    small.set("new-constant", "sluggish = 2")
    assert small.text("mistake-migration") == ""
    small.until(lambda: "from 0 to 1" in small.text("mistake-migration"))
    assert small.find("slider-sluggish").value == 2


@pytest.mark.parametrize(
    "name",
    [
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("colony", "spreading")),
        pytest.param("competition", marks=pytest.mark.verify),
    ],
)
def test_a_slider_compiles_nothing(name, monkeypatch):
    compiled, rehearsed, lower, rehearse = [], threading.Event(), Program.lower, simulating.rehearse
    monkeypatch.setattr(Program, "lower", lambda *given: (compiled.append(given[0].key), lower(*given))[1])
    monkeypatch.setattr(
        simulating, "rehearse", lambda *given, **more: (rehearse(*given, **more), rehearsed.set())
    )
    with Headless(name) as page:
        page.set("value-replicas", "3")
        page.until(rehearsed.is_set)
        monkeypatch.setattr(simulating, "rehearse", lambda *_, **__: None)
        compiled.clear()
        sliders = [view for view in page.page.view.select() if any("slider-" in c for c in view.css_classes)]
        assert len(sliders) >= 5
        for slider in sliders:
            usual = slider.value
            for value in (slider.start, (slider.value + slider.end) / 2, slider.end, usual):
                slider.value = value
                page.settle()
    assert not compiled


@pytest.mark.slow
def test_each_colour_draws_another_picture():
    with Headless("competition") as page:
        page.set("value-days", "1")
        pictures = set()
        for colour in ("type", "density", "size", "speed"):
            page.set("colour", colour)
            page.settle()
            pictures.add(page.drawn("tissue")["image"][0].tobytes())
    assert len(pictures) == 4


@pytest.mark.parametrize(
    ("folder", "said"),
    [
        ("colony", "2 of 2"),
        ("box", "2 of 2"),
        ("sweep", "v_max = 20, alpha = 1: 2 of 2"),
        ("killed_run", "0 of 1"),
        ("killed_sweep", "of 3 saved"),
        ("disc/result.nc", "2 of 2"),
    ],
)
def test_a_released_run_opens(folder, said):
    with Headless(RELEASED / folder) as page:
        assert said in page.text("status")
        assert ("other random numbers" in page.text("status")) == (folder != "killed_run")
        page.until(lambda: "Day" in page.text("tissue-caption"))


def test_a_released_fit_opens():
    with Headless(RELEASED / "division") as page:
        page.until(lambda: "77.35" in page.text("fit-report"))
        assert page.find("slider-a0").value == ca.load_fit(RELEASED / "division")["a0"].value


@pytest.mark.parametrize(
    "design",
    [
        {"vary": {"v_max": [10, 40]}},
        {"vary": {"v_max": [10, 40], "density": [2000, 3000], "alpha": [1, 2]}},
        {"vary": {"v_max": (10, 40), "alpha": (1, 2)}, "sample": "lhs", "samples": 3},
    ],
)
def test_a_point_of_any_sweep_shows_its_own_runs(design, tmp_path):
    result = sweep(SMALL_DISC, **design, days=0.5, replicas=2, out=tmp_path)
    with Headless(tmp_path) as page:
        points = page.find("sweep").object.select_one({"name": "sweep-points"})
        points.selected.indices = [len(points.data["x"]) - 1]
        last = result.isel(
            dict.fromkeys(result.burn_in.dims[:-1][:2], -1)
            | ({"alpha": 0} if "density" in design["vary"] else {})
        )
        np.testing.assert_array_equal(page.drawn("upper-runs")["y"], last.colony_area)
        assert page.find("slider-v_max").value == last.v_max


@pytest.mark.parametrize("name", [*ca.examples(), "box", "scratch", "spheroid"])
def test_the_command_gives_the_setup(name, cellca, monkeypatch):
    setup = named(name).with_value("v_max", "1 mm/d").with_option("days", "36 h")
    setup = Experiment.of(setup.arguments() | {"model": setup.model.replace(constants={"k": 0.5})}, name)
    setup = setup.with_rule("growth", "k * (fill < 0.5)")
    for owner in list(setup.model.types)[:1]:
        setup = setup.with_value(f"{owner}.alpha", 0.4).with_rule(f"{owner}.migration", "k")
    given = {}
    monkeypatch.setattr(
        sys.modules["cellca_jax.cli.run"], "_execute", lambda arguments, is_sweep: given.update(arguments)
    )
    cellca(shlex.join(shlex.split(command(setup))[1:]))
    assert Experiment.of(given, name) == setup


def test_what_flags_cannot_say_needs_the_config():
    assert command(named("competition").with_rule("loser.death", "")) == FROM_THE_CONFIG
    assert command(named("mdck").with_value("cell_area", None)) == FROM_THE_CONFIG


def test_an_upload_keeps_to_its_folder_and_its_limit(small, monkeypatch):
    table = b"time_d,colony_area_um2\n0,20000\n1,50000\n"
    small.drop("drop-table", "../../up/areas.csv", table[:20], table[20:])
    small.until(lambda: small.drawn("upper-points")["y"] == [20000, 50000])
    assert small.find("table-picked").value == "_.._up_areas.csv"
    assert "cellca-" not in small.text("table-reading")
    monkeypatch.setattr(uploads, "MOST_MEGABYTES", 1)
    small.drop("drop-table", "huge.csv", *[bytes(600_000)] * 3)
    assert "limit of 1 MB" in small.text("table-problem")
    small.click("Remove")
    assert small.drawn("upper-points")["y"] == []


@pytest.mark.slow
def test_a_fit_of_the_automaton_is_followed_stopped_and_taken():
    area = ca.simulate(
        "colony", ca.Parameters(alpha=0.8), days=3, replicas=5, seed=7, progress=False
    ).colony_area
    table = pd.DataFrame({"time_d": area.time, "colony_area_um2": area.mean("replica")})
    with Headless() as page:
        page.set("value-days", "1")
        page.drop("drop-table", "areas.csv", table.to_csv(index=False).encode())
        page.until(lambda: "areas.csv" in page.text("fit-task"))
        page.set("fit-free", ["alpha"])
        page.click("Start the fit")
        page.until(lambda: " runs" in page.text("fit-state"))
        page.click("Stop the fit")
        page.click("Start the fit")
        page.until(lambda: page.find("Take these values").visible)
        page.click("Take these values")
        fit = ca.fit_colony(table, free="alpha", seed=1, progress=False)
        assert page.find("slider-alpha").value == pytest.approx(fit["alpha"].value)
        assert page.find("value-days").value == "3"


@pytest.mark.slow
@pytest.mark.parametrize(("place", "kind"), [("x_um", "scratch"), ("radius_um", "disc")])
def test_profiles_are_drawn_at_their_own_time_and_fitted(place, kind, monkeypatch):
    """The table is synthetic."""
    places = np.arange(25, 400, 50)
    edges = {0: 150, 0.5: 250}
    rows = [
        (time, at, 1500 / (1 + np.exp((at - edge) / 25))) for time, edge in edges.items() for at in places
    ]
    table = pd.DataFrame(rows, columns=["time_d", place, "density_per_mm2"])
    monkeypatch.setattr(ca, f"fit_{kind}", partial(getattr(ca, f"fit_{kind}"), simulations=60))
    with Headless(kind) as page:
        page.set("value-replicas", "2")
        page.drop("drop-table", "profiles.csv", table.to_csv(index=False).encode())
        page.until(lambda: page.text("upper-legend").count("day 0.5") == 2)
        np.testing.assert_allclose(page.drawn("upper-points")["y"], table.density_per_mm2[places.size :])
        page.set("fit-free", ["v_max"])
        page.click("Start the fit")
        page.until(lambda: not page.find("fit-bar").visible)
        assert page.find("fit-figure").object, page.text("fit-state")
        page.click("Take these values")
        page.settle()
        assert page.text("command").startswith(FROM_THE_CONFIG)
        assert page.drawn("upper-means")["y"][0][0] == pytest.approx(1500, rel=0.6)


@pytest.mark.parametrize(
    ("name", "value"), [("days", "0"), pytest.param("death_max", "40", marks=pytest.mark.slow)]
)
def test_no_time_and_no_cells_are_drawn_too(small, name, value):
    small.set(f"value-{name}", value)
    small.settle()
    for subject in small.find("upper-subject").values:
        small.set("upper-subject", subject)
    small.set("upper-subject", "cell_count")
    counts = small.drawn("upper-means")["y"][0]
    assert counts.size == 1 if name == "days" else counts[-1] == 0


@pytest.mark.parametrize("form", ["cells", "histogram"])
def test_sizes_are_drawn_per_decade(form, tmp_path):
    """Areas that are even in their logarithm over two decades have half of the cells in each."""
    areas = np.geomspace(10, 1000, 20_000, endpoint=False) * 1.00001
    counts, edges = np.histogram(areas, np.geomspace(10, 1000, 41))
    columns = {"bin_start_um2": edges[:-1], "bin_end_um2": edges[1:], "count": counts}
    pd.DataFrame({"time_d": 0, **({"area_um2": areas} if form == "cells" else columns)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    table = measured.read(measured.LoadedTable(uploads.Upload.of(tmp_path / "a.csv")))
    np.testing.assert_allclose(table.points["sizes"].value, 0.5, rtol=0.01)


def test_a_files_name_is_no_formula_in_the_saved_figure():
    points = {"density": pd.DataFrame({"time": [0, 1], "value": [1, 2]})}
    content = saved_figure.png(None, [chart("density", 0, [], [Measurement(r"_$\frac$.csv", points)])])
    assert Image.open(io.BytesIO(content)).format == "PNG"
