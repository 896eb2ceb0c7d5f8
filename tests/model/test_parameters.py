"""Parameters and scenarios."""

import numpy as np
import pytest
from helpers import simulate

import cellca_jax as ca


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("v_max", "2.4 mm/d", 100),
        ("dt", "0.1 h", 6),
        ("a0", "8e-5 mm²", 80),
        ("alpha", "0.05/h", 1.2),
        ("a_max", "990 um2", 990),
    ],
)
def test_units_are_converted(name, text, value):
    assert getattr(ca.Parameters(**{name: text}), name) == pytest.approx(value, rel=1e-12)


def test_a_colony_starts_at_19_squares_after_its_own_burn_in():
    result = simulate(ca.Colony(), days=0, replicas=256)
    assert result.colony_area.min() == 19 * 990
    assert result.colony_area.median() == 19 * 990
    assert result.burn_in.mean() == pytest.approx(3.0, abs=0.3)
    assert result.burn_in.std() > 0.5


@pytest.mark.parametrize(("grid", "cells"), [(12, 72), (7, 25), (1, 1)])
def test_the_box_is_seeded_as_a_chessboard(grid, cells):
    table = ca.cell_table(simulate(ca.Box(grid=grid), days=0, replicas=1, cells="last"))
    assert len(table) == cells
    assert (table.area_um2 == 990).all()
    assert (((table.x_um + table.y_um) / 990**0.5).round() % 2 == 0).all()


def test_the_disc_has_its_radius_and_density_and_fills_its_squares():
    result = simulate(ca.Disc(radius="1.6 mm", density=3300), days=0, replicas=4)
    np.testing.assert_allclose(ca.colony_radius(result), 1600, rtol=0.005)
    np.testing.assert_allclose(result.density, 3300, rtol=0.01)
    np.testing.assert_allclose(result.total_cell_area, result.colony_area, rtol=1e-4)
