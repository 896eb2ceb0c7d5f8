"""The worked example of docs/geometry.md, as it is written there."""

import os
import re
import sys
from pathlib import Path

import pytest
from helpers import assert_same, run_process
from PIL import Image

import cellca_jax as ca

PAGE = (Path(__file__).parents[2] / "docs" / "geometry.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_example_gives_one_movie_in_python_and_on_the_command_line(tmp_path):
    section = PAGE.partition("## From an image to a movie")[2]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, interpreter in (("python", [sys.executable, "-c"]), ("sh", ["sh", "-ec"])):
        code = re.search(rf"```{language}\n(.*?)```", section, re.DOTALL)[1]
        done = run_process([*interpreter, code], tmp_path, PATH=path)
        assert done.returncode == 0, done.stderr
    assert_same(ca.load(tmp_path / "collision"), ca.load(tmp_path / "again"))
    movie = tmp_path / "collision" / "movie.gif"
    assert movie.read_bytes() == (tmp_path / "again" / "figures" / "movie.gif").read_bytes()
    with Image.open(movie) as frames:
        assert frames.n_frames == 21
