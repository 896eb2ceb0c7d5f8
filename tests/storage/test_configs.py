"""From a result to its config, and back."""

import numpy as np
import pytest
from helpers import SMALL_DISC, assert_same, simulate, sweep

import cellca_jax as ca


@pytest.mark.parametrize("name", ca.examples())
def test_a_written_config_reads_back_the_same(name, tmp_path):
    config = ca.example(name) | {"seed": 3}
    (path,) = ca.write_config(tmp_path / "new" / "config.toml", **config)
    read = ca.read_config(path)
    assert {key: read[key] for key in config} == config


def test_a_pattern_takes_its_files_along_and_nothing_is_replaced_unasked(tmp_path):
    pattern = ca.Pattern(image=np.eye(6, dtype=bool), pixel_size=40)
    config, image = ca.write_config(tmp_path / "config.toml", pattern)
    assert image.name == "pattern-image.png"
    with pytest.raises(ca.InputError, match="overwrite=True"):
        ca.write_config(config, "box")
    assert ca.read_config(config)["scenario"] == pattern


def test_the_config_of_a_sweeps_point_repeats_its_replicas():
    model = ca.Model({"growth": "slowed * (1 - area/a_max)"}, {"slowed": 1})
    grid = sweep(SMALL_DISC, {"slowed": [1, 0.5], "density": [2000, 1500]}, model=model, days=1, replicas=2)
    point = grid.isel(slowed=1, initial_density=1)
    assert_same(simulate(**ca.config_of(point)).cell_count, point.cell_count.reset_coords(drop=True))
    with pytest.raises(ca.InputError, match="one point"):
        ca.config_of(grid)
