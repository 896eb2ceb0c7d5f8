"""The commands and the code in the README and the docs, as they are written there.

A page's `sh` and `python` blocks run in order. Fragments are marked `py`, and are left out.
"""

import os
import re
import shlex
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest
from browsing import served
from helpers import run_process
from matplotlib import pyplot

from cellca_jax.cli import cellca

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"```(sh|python|toml)\n(.*?)```(?:\s+Saved as `(\S+)`)?", re.DOTALL)
PAGES = {
    path.name: blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := [one for one in BLOCK.findall(path.read_text("utf-8")) if one[0] != "toml" or one[2]])
}
WITH_LONG_FITS = ("calibration.md", "inference.md", "plates.md")


def lines_of(block):
    return [line for line in block.replace("\\\n", " ").splitlines() if line.strip()]


def check_without_running(words):
    """`test_package.py` installs, and CI makes."""
    if words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
    elif words[0] == "pip":
        for extra in re.findall(r"\w+", words[2]):
            assert f"\n{extra} = [" in (ROOT / "pyproject.toml").read_text()
    else:
        command = cellca
        while hasattr(command, "commands"):
            command, words = command.commands[words[1]], words[1:]
        command.make_context(words[0], words[1 : words.index(">") if ">" in words else None])


@pytest.mark.parametrize("page", PAGES)
def test_every_command_and_flag_exists(page):
    for language, text, _ in PAGES[page]:
        if language == "python":
            compile(text, page, "exec")
        for line in lines_of(text) if language == "sh" else ():
            check_without_running(shlex.split(line, comments=True))


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[:2] == ["cellca", "explore"]:
        with served(*words[2:], "--port", 0) as (_, url), urlopen(url) as page:
            assert b"<title>cellca" in page.read()
    elif words[0] == "cellca":
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        done = run_process(["sh", "-c", line], PATH=path)
        assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=pytest.mark.verify if page in WITH_LONG_FITS else pytest.mark.slow)
        for page in PAGES
    ],
)
def test_the_page_runs_as_it_is_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("cellca_jax", "tests"):
        Path(folder).mkdir()
        Path(folder, "data").symlink_to(ROOT / folder / "data")
    names = {}
    for language, text, file in PAGES[page]:
        if language == "python":
            exec(text, names)
            pyplot.close("all")
        elif language == "toml":
            Path(file).write_text(text, "utf-8")
        else:
            for line in lines_of(text):
                run_line(line)
