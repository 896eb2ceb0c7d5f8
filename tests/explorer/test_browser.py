"""The explorer in a real browser."""

import shlex
import sys
import zipfile
from base64 import b64decode
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from browsing import (
    LAPTOP,
    await_other_curve,
    await_replicas,
    chromium,
    download,
    drawn,
    drop,
    last_mean,
    move_slider,
    open_tab,
    served,
    type_in,
)
from helpers import run_process
from PIL import Image
from playwright.sync_api import expect

import cellca_jax as ca

pytestmark = pytest.mark.browser
DATA = Path(__file__).parents[1] / "data"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        yield context


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with open(log := tmp_path_factory.mktemp("server") / "log", "w") as file, served(stderr=file) as (_, url):
        yield url
    assert "Traceback" not in log.read_text()


@pytest.fixture
def visit(browser):
    """Every page must run without an error or an alert, and ask no other host for anything."""
    faults = []

    def open_page(url):
        page = browser.new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda alert: (faults.append(alert), alert.dismiss()))
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on(
            "request", lambda asked: asked.url.startswith((url, "data:", "blob:")) or faults.append(asked)
        )
        page.goto(url)
        return page

    yield open_page
    for page in browser.pages:
        page.close()
    assert not faults


@pytest.fixture
def page(visit, address):
    await_replicas(page := visit(address))
    return page


def copied_command(page, name):
    page.locator(f".{name}-copy button").click()
    return shlex.split(page.evaluate("navigator.clipboard.readText()"))


def assert_nothing_is_clipped_or_enlarged(page):
    for line in page.locator(".command-line:visible").all():
        box = line.bounding_box()
        assert box["x"] + box["width"] <= LAPTOP["width"] and box["y"] + box["height"] <= LAPTOP["height"]
        assert line.evaluate(
            "line => line.scrollWidth <= line.clientWidth && line.scrollHeight <= line.clientHeight"
        )
    for image in page.locator(".fit-figure img").all():
        assert image.evaluate("image => 0 < image.clientWidth && image.clientWidth <= image.naturalWidth + 1")


def set_and_await(page, name, text):
    earlier = last_mean(page)
    type_in(page, f"value-{name}", text)
    await_other_curve(page, earlier)
    await_replicas(page)


def test_a_slider_changes_the_curve_beside_the_pinned_one_and_in_no_other_tab(page, visit, address):
    await_replicas(other := visit(address))
    page.bring_to_front()
    earlier = last_mean(page)
    # The click arrives before the change of tab is dealt with.
    tab, pin = page.locator(".bk-tab", has_text="Values"), page.get_by_role("button", name="Pin this run")
    open_tab(page, "Mask")
    expect(page.locator(".drop-image")).to_be_visible()
    page.evaluate("all => all.forEach(one => one.click())", [tab.element_handle(), pin.element_handle()])
    move_slider(page, "slider-v_max", 0.15)
    await_other_curve(page, earlier)
    await_replicas(page)
    v_max = page.locator(".value-v_max input").input_value()
    result = ca.simulate("colony", ca.Parameters(v_max=v_max), seed=1, progress=False)
    assert last_mean(page) == pytest.approx(float(result.colony_area[:, -1].mean()))
    assert last_mean(page) < 0.6 * earlier
    expect(page.locator(".upper-legend")).to_contain_text("Pinned: v_max = 100")
    assert last_mean(other) == earlier
    expect(other.locator(".value-v_max input")).to_have_value("100")
    expect(other.locator(".upper-legend")).not_to_contain_text("Pinned")


def test_the_tissue_follows_its_time_slider_and_plays(page):
    move_slider(page, "time", 0.5)
    expect(page.locator(".tissue-caption")).to_contain_text("Day 5,")
    page.get_by_role("button", name="Play").click()
    expect(page.locator(".tissue-caption")).to_contain_text("Day 10,")


def test_the_config_and_the_command_give_the_downloaded_numbers(page, cellca, tmp_path):
    set_and_await(page, "days", "4")
    set_and_await(page, "v_max", "1 mm/d")
    shown = pd.read_csv(table := download(page, "Replicas", tmp_path))
    copied = copied_command(page, "command")
    cellca(f"run {download(page, 'Config', tmp_path)} --out from-config")
    cellca(f"{shlex.join(copied[1:])} --out from-command")
    for folder in ("from-config", "from-command"):
        assert Path(folder, "replicas.csv").read_bytes() == table.read_bytes()
    assert last_mean(page) == pytest.approx(shown[shown.time_d == 4].colony_area_um2.mean())
    assert Image.open(download(page, "Figure", tmp_path)).width > 2000


def test_a_mistake_is_marked_in_its_rule(page):
    open_tab(page, "Rules")
    type_in(page, "rule-growth", "1 - aera/a_max")
    expect(page.locator(".mistake-growth mark")).to_have_text("a")
    expect(page.locator(".mistake-growth")).to_contain_text("Did you mean 'area'?")


def test_a_table_is_settled_and_drawn_and_its_text_stays_text(page, tmp_path):
    rows = "".join(
        f"{24 * day};{size * 2**day},5;{name}\n"
        for name, size in ((MARKUP, 9000), ("drug", 5000))
        for day in range(4)
    )
    (path := tmp_path / f"{MARKUP}.csv").write_text(f"Time;Area (µm²);Condition\n{rows}", "cp1252")
    open_tab(page, "Data")
    drop(page, "drop-table", path)
    expect(page.locator(".table-reading")).to_contain_text(MARKUP)
    page.locator(".option-time_unit select").select_option("h")
    expect(page.locator(".upper-legend")).to_contain_text(MARKUP)
    assert len(set(drawn(page, "upper-points", "colour"))) == 2
    type_in(page, "option-where", "Condition=drug")
    expect(page.locator(".upper-legend")).to_contain_text(path.name)
    assert drawn(page, "upper-points", "x") == [0, 1, 2, 3]
    assert drawn(page, "upper-points", "y") == [5000.5, 10000.5, 20000.5, 40000.5]
    assert not page.locator("img[src=x]").count()


def test_a_bad_file_and_a_huge_one_are_refused_and_the_page_goes_on(page, tmp_path):
    (bad := tmp_path / "bad.csv").write_bytes(np.random.default_rng(1).bytes(5000))
    with open(huge := tmp_path / "huge.csv", "wb") as file:
        file.truncate(101_000_000)
    open_tab(page, "Data")
    drop(page, "drop-table", bad)
    expect(page.locator(".table-problem .error")).to_contain_text("bad.csv")
    drop(page, "drop-table", huge)
    expect(page.locator(".drop-table")).to_contain_text("File is too large")
    open_tab(page, "Values")
    set_and_await(page, "days", "2")


def test_a_mask_starts_a_pattern_whose_config_replays(page, cellca, tmp_path):
    Image.fromarray(np.tri(60, 80, dtype=bool)).save(tmp_path / "mask.png")
    earlier = last_mean(page)
    open_tab(page, "Mask")
    drop(page, "drop-image", tmp_path / "mask.png")
    expect(page.locator(".mask-note .error")).to_contain_text("side of a pixel")
    type_in(page, "mask-pixel", "5")
    await_other_curve(page, earlier)
    await_replicas(page)
    zipfile.ZipFile(download(page, "Config", tmp_path)).extractall("unpacked")
    cellca("run unpacked/config.toml --out again")
    assert Path("again/summary.csv").read_bytes() == download(page, "Means", tmp_path).read_bytes()


def test_a_fits_values_are_taken(page):
    open_tab(page, "Data")
    drop(page, "drop-table", DATA / "synthetic_areas.csv")
    expect(page.locator(".table-reading")).to_contain_text("15,000 cells")
    open_tab(page, "Fit")
    page.get_by_role("button", name="Start the fit").click()
    expect(page.locator(".fit-figure img").first).to_be_visible()
    page.get_by_role("button", name="Take these values").click()
    expect(page.locator(".value-a0 input")).not_to_have_value("80")
    taken = float(page.locator(".value-a0 input").input_value())
    assert taken == pytest.approx(ca.fit_division(DATA / "synthetic_areas.csv")["a0"].value)


def test_a_real_plate_gives_its_forest_plot_and_the_command_gives_the_same_effects(page, tmp_path):
    open_tab(page, "Data")
    drop(page, "drop-table", sorted((DATA / "pyscratch_plate").iterdir()))
    expect(page.locator(".table-layout")).to_contain_text("layout_20210423.csv")
    expect(page.locator(".table-reading")).to_contain_text("14 curves")
    for name, text in {"pixel_size": "1.612", "where": "Cell=PC3", "until": "12h"}.items():
        type_in(page, f"option-{name}", text)
    expect(page.locator(".table-reading")).to_contain_text("12 curves of wound_area: 588 points")
    expect(page.locator(".table-reading")).to_contain_text("A4 and A5 are identical")
    expect(page.locator(".upper-legend")).to_contain_text("TGF-B 10 ng/mL")
    assert len(set(drawn(page, "upper-points", "colour"))) == 8
    assert_nothing_is_clipped_or_enlarged(page)
    open_tab(page, "Fit")
    type_in(page, "fit-height", "1457")
    type_in(page, "fit-simulations", "400")
    page.get_by_role("button", name="Start the fit").click()
    expect(page.locator(".fit-figure img").first).to_be_visible(timeout=300_000)
    forest = b64decode(page.locator(".fit-figure img").first.get_attribute("src").split(",")[1]).decode()
    assert "Methacycline 20 uM (n = 1)" in forest and "as a multiple of that of Control" in forest
    assert_nothing_is_clipped_or_enlarged(page)

    effects, words = download(page, "Effects", tmp_path), copied_command(page, "fit-command")
    zipfile.ZipFile(download(page, "Fit", tmp_path)).extractall(folder := tmp_path / "unpacked")
    assert shlex.split((folder / "command.txt").read_text("utf-8")) == words
    done = run_process([sys.executable, "-m", "cellca_jax", *words[1:]], folder)
    assert done.returncode == 0, done.stderr
    assert (folder / "repeated" / "effects.csv").read_bytes() == effects.read_bytes()

    project = download(page, "Project", tmp_path)
    page.reload()
    expect(page.locator(".fit-height input")).to_have_value("1457")
    expect(page.locator(".fit-effects")).to_contain_text("Methacycline 20 uM")
    page.goto(page.url.partition("?")[0])
    await_replicas(page)
    expect(page.locator(".upper-legend")).not_to_contain_text("Control")
    page.get_by_role("button", name="Open").click()
    drop(page, "drop-project", project)
    expect(page.locator(".fit-height input")).to_have_value("1457")
    assert download(page, "Effects", tmp_path / "again").read_bytes() == effects.read_bytes()


def test_a_click_on_a_point_of_a_released_sweep_shows_its_runs(visit):
    place = """() => {
        const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("sweep"))
        const {left, top} = view.canvas_view.el.getBoundingClientRect()
        return [left + view.frame.x_scale.compute(68), top + view.frame.y_scale.compute(1.3)]
    }"""
    with served(folder := DATA / "released" / "1" / "sweep") as (_, url):
        page = visit(url)
        expect(page.locator(".tissue-caption")).to_contain_text("simulated anew")
        earlier = last_mean(page)
        page.mouse.click(*page.evaluate(place))
        expect(page.locator(".status")).to_contain_text("v_max = 68, alpha = 1.3: 2 of 2 saved replicas")
        await_other_curve(page, earlier)
        saved = ca.load(folder).colony_area.sel(v_max=68, alpha=1.3)
        assert last_mean(page) == float(saved[:, -1].mean())
        page.close()
