"""What `compare` concludes, from fits whose errors are made up to a known size."""

import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca
from cellca_jax.calibration.fit import Interval

POINTS = pd.MultiIndex.from_product(
    [list("abcd"), [0.5, 1, 1.5], np.arange(25, 1000, 50.0)], names=["tissue", "time", "x"]
).to_frame(index=False)
POINTS = POINTS.assign(group="density", measured=np.random.default_rng(0).normal(1000, 50, len(POINTS)))


def fit_with(bias, free=2, points=POINTS, held_out=True):
    table = points.assign(model=1000.0 + bias)
    curves = {"prediction": table} | ({"held_out": table} if held_out else {})
    estimates = {f"k{index}": Interval(1, 0, 2) for index in range(free)}
    return ca.Fit("scratch", estimates, ca.Parameters(), curves=curves, details={"unit": "cells/mm²"})


def test_a_fit_that_is_off_in_every_tissue_loses_and_the_place_is_named():
    found = ca.compare(
        {"late": fit_with(300 * ((POINTS.time > 1) & (POINTS.x < 200)), 1), "good": fit_with(0)}
    )
    assert (found.preferred, found.tied) == ("good", ("good",))
    assert found.table["held-out error"]["good"] == pytest.approx(
        np.sqrt(np.mean((POINTS.measured - 1000) ** 2))
    )
    assert "too high on day 1.5, at x 25 to 175 µm" in found.table.fails["late"]


def test_a_lead_in_one_tissue_alone_decides_nothing_and_the_simpler_fit_is_preferred():
    found = ca.compare({"rich": fit_with(0, 5), "simple": fit_with(60 * (POINTS.tissue == "a"))})
    assert (found.table.index[0], found.preferred) == ("rich", "simple")
    assert "The data cannot tell simple from rich" in repr(found)


def test_a_far_worse_fit_is_not_preferred_for_being_simple_where_the_t_test_is_too_weak():
    three = POINTS[POINTS.tissue != "d"]
    for least, tied in ((30, ("rich",)), (0, ("rich", "simple"))):
        simple = fit_with(three.tissue.map({"a": least, "b": 100, "c": 400}), 1, three)
        found = ca.compare({"rich": fit_with(0, 5, three), "simple": simple})
        assert (found.preferred, found.tied) == ("rich", tied)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (fit_with(0, points=POINTS.assign(measured=POINTS.measured + 1)), "not of the same data"),
        (fit_with(0, held_out=False), "the same --hold-out"),
        (DATA / "released" / "1" / "division", "Give fits of the same data"),
        (DATA, "holds no finished fit"),
        (3, "is no fit"),
    ],
)
def test_what_cannot_be_compared_is_refused(other, words):
    with pytest.raises(ca.InputError, match=words):
        ca.compare(fit_with(0), other)


def test_a_released_fit_opens():
    fit = ca.load_fit(DATA / "released" / "1" / "division")
    assert fit.parameters.a0 == fit["a0"].value
    assert fit.details["converged"]
