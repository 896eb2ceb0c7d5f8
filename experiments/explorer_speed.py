"""How quickly the explorer answers in Chromium, and whether its memory grows. It takes the screenshot too."""

import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import psutil
from playwright.sync_api import BrowserContext, Page, expect

from experiments.common import DOCS, SEED, put_table
from tests import browsing

SLIDERS = {"v_max": 100, "gamma_max": 1.3, "alpha": 1.3, "a0": 80, "m": 3}
CHANGES, STARTS, SECONDS_TO_WARM_UP = 200, 5, 20
# From the click to each of the two, in the browser's own time. The next frame then shows it.
_STOPWATCH = """() => {
    const source = name => Bokeh.documents[0].get_model_by_name(name)
    const laps = window.laps = {}
    let start
    const restart = () => { start = performance.now(); delete laps.tissue; delete laps.band }
    for (const event of ["mousedown", "keydown"]) {
        addEventListener(event, restart, true)
    }
    const lap = name => requestAnimationFrame(() => laps[name] = (performance.now() - start) / 1000)
    source("tissue").properties.data.change.connect(() => lap("tissue"))
    const status = [...Bokeh.documents[0].all_models].find(model => model.css_classes?.includes("status"))
    status.properties.text.change.connect(() => status.text.includes(";15 replicas") && lap("band"))
}"""


def start_up(browser: BrowserContext) -> tuple[float, float]:
    page, start = browser.new_page(), time.perf_counter()
    with browsing.served() as (_, url):
        page.goto(url)
        page.locator(".slider-v_max .noUi-handle").wait_for()
        is_up = time.perf_counter() - start
        browsing.await_replicas(page)
        is_drawn = time.perf_counter() - start
        page.close()
    return is_up, is_drawn


def timed(page: Page, change: Callable[[], None]) -> dict[str, float]:
    change()
    page.wait_for_function("laps.tissue && laps.band")
    return dict(page.evaluate("laps"))


def changes(page: Page, server: psutil.Process) -> pd.DataFrame:
    """A slider goes to a random place, and its usual value is typed back in."""
    rng, rows = np.random.default_rng(SEED), []
    while len(rows) < CHANGES:
        name, place = str(rng.choice(list(SLIDERS))), rng.choice(np.r_[0.01:0.3:0.02, 0.57:1:0.02])
        for change in (
            lambda name=name, place=place: browsing.move_slider(page, f"slider-{name}", place),
            lambda name=name: browsing.type_in(page, f"value-{name}", str(SLIDERS[name])),
        ):
            rows.append({**timed(page, change), "memory": server.memory_info().rss / 1e6})
    return pd.DataFrame(rows)


def answers_while_busy(page: Page) -> list[float]:
    """The time slider, while a rule that no cache has is compiled, and then run."""
    browsing.type_in(page, "value-replicas", "300")
    browsing.open_tab(page, "Rules")
    browsing.type_in(page, "rule-migration", f"1 - fill * {time.time() % 1 / 10:.9f}")
    expect(page.locator(".command")).to_contain_text("--rule")  # Its further line moves the slider.
    seconds = []
    for place in [0.2, 0.8] * 15:
        browsing.move_slider(page, "time", place)
        page.wait_for_function("laps.tissue")
        seconds.append(page.evaluate("laps.tissue"))
        time.sleep(0.2)
    return seconds


def screenshot(page: Page) -> None:
    browsing.open_tab(page, "Data")
    for name, chart in (("colony_area", "upper"), ("cell_density", "lower")):
        browsing.drop(page, "drop-table", DOCS.parent / "cellca_jax" / "data" / f"puliafito_{name}.csv")
        expect(page.locator(f".{chart}-legend")).to_contain_text(name)
    browsing.open_tab(page, "Values")
    page.get_by_role("button", name="Pin this run").click()
    timed(page, lambda: browsing.type_in(page, "value-v_max", "50"))
    page.mouse.click(600, 10)
    time.sleep(1)
    page.screenshot(path=DOCS / "figures" / "explorer.png")


def main() -> None:
    with browsing.chromium() as browser:
        start_up(browser)
        is_up, is_drawn = zip(*(start_up(browser) for _ in range(STARTS)), strict=True)
        with browsing.served() as (server, url):
            page = browser.new_page()
            page.goto(url)
            browsing.await_replicas(page)
            time.sleep(SECONDS_TO_WARM_UP)
            page.evaluate(_STOPWATCH)
            found = changes(page, psutil.Process(server.pid))
            screenshot(page)
            busy = answers_while_busy(page)
    times = {
        "from the command to the page": is_up,
        "from the command to its first band of 15": is_drawn,
        "from a slider to the first colony": found.tissue[::2],
        "from a slider to the band of 15": found.band[::2],
        "the time slider, while a new rule compiles and runs": busy,
    }
    rows = [(name, len(some), f"{np.median(some):.2f}", f"{max(some):.2f}") for name, some in times.items()]
    put_table("explorer.md", "times", pd.DataFrame(rows, columns=["", "trials", "median (s)", "longest (s)"]))
    memory = found.memory.groupby(found.index // 40).median()
    columns = {f"{40 * part + 1} to {40 * part + 40}": [f"{size:.0f}"] for part, size in memory.items()}
    put_table("explorer.md", "memory", pd.DataFrame({"changes": ["median memory (MB)"], **columns}))


if __name__ == "__main__":
    main()
