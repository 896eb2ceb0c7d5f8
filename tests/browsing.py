"""`cellca explore` as a process, and its page in Chromium."""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

LAPTOP = {"width": 1366, "height": 700}
PATIENCE = 60_000  # In milliseconds. A cold run compiles.
_SOURCE = "Bokeh.documents.at(-1).get_model_by_name(name)?.data"


@contextmanager
def served(*arguments, python=sys.executable, **options):
    """It gives the process and the page's address, and ends it as Ctrl-C does."""
    command = [python, "-m", "cellca_jax", "explore", "--no-browser", "--port", "0"]
    with subprocess.Popen(
        [*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options
    ) as server:
        try:
            yield server, server.stdout.readline().split()[-1]
        finally:
            server.send_signal(signal.SIGINT)
            try:
                server.wait(60)
            finally:
                server.kill()


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Chromium is missing. Install it, as with: apt-get install chromium"
    expect.set_options(timeout=PATIENCE)
    with sync_playwright() as playwright:
        context = playwright.chromium.launch(executable_path=program).new_context(viewport=LAPTOP)
        context.set_default_timeout(PATIENCE)
        yield context


def await_replicas(page, count=15):
    expect(page.locator(".status p").first).to_have_text(f"{count} replicas")
    expect(page.locator(".tissue-caption")).to_contain_text("Day")


def last_mean(page, chart="upper"):
    """Where the present run's curve ends."""
    return page.evaluate(f"name => {_SOURCE}.y[0].at(-1)", f"{chart}-means")


def drawn(page, name, column):
    return page.evaluate(f"name => Array.from({_SOURCE}.{column})", name)


def await_other_curve(page, earlier):
    page.wait_for_function(
        f"([name, y]) => ({_SOURCE}?.y[0]?.at(-1) ?? y) != y", arg=["upper-means", earlier]
    )


def type_in(page, name, text):
    page.locator(f".{name} input").fill(text)
    page.locator(f".{name} input").press("Enter")


def move_slider(page, name, share):
    track = page.locator(f".{name} .noUi-base")
    box = track.bounding_box()
    page.mouse.click(box["x"] + share * box["width"], box["y"] + box["height"] / 2)


def open_tab(page, title):
    page.locator(".bk-tab", has_text=title).click()


def drop(page, dropper, path):
    page.locator(f".{dropper} input.filepond--browser").set_input_files(path)


def download(page, label, folder):
    with page.expect_download() as started:
        page.get_by_text(f"↓ {label}").click()
    started.value.save_as(path := folder / started.value.suggested_filename)
    return path
