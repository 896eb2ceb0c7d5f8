"""Division fits with a loss of the user's own, and with arrays. The sample is synthetic."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
SAMPLE, TRUTH = DATA / "synthetic_areas.csv", {"gamma_max": 1.3, "a0": 80, "m": 3}
PLACES = np.array([45, 55, 70, 90, 120, 180, 300])
TRUE_KNOTS = 1.3 * np.exp(-((80 / PLACES) ** 3))


def spline(area, knots):
    return jnp.exp(jnp.interp(jnp.log(area), np.log(PLACES), knots, left="extrapolate"))


def earth_mover(model, measured):
    return jnp.abs(jnp.cumsum(model - measured)).sum()


def test_the_likelihood_as_an_own_loss_of_any_scale_gives_the_usual_fit():
    usual = ca.fit_division(SAMPLE)
    own = ca.fit_division(
        SAMPLE, loss=lambda model, measured: -1e-4 * jnp.sum(measured * jnp.log(model)), starts=2
    )
    np.testing.assert_allclose(own.table().value, usual.table().value, rtol=2e-3)
    np.testing.assert_allclose(own.table().eval("high - low"), usual.table().eval("high - low"), rtol=0.2)
    assert own.details["excess_noise"] == pytest.approx(1e-4 / 5000, rel=0.3)
    with pytest.raises(ca.InputError, match="loss of your own"):
        ca.compare(own, usual)


@pytest.mark.slow
def test_an_own_loss_sees_each_times_own_classes_and_the_values():
    cells = pd.read_csv(SAMPLE).set_axis(["time_d", "area"], axis=1)
    bins = {time: np.geomspace(10, 1000, count + 1) for time, count in ((0, 30), (0.5, 20), (6, 25))}
    table = pd.concat(
        pd.DataFrame({"time_d": time, "area_low_um2": edges[:-1], "area_high_um2": edges[1:]}).assign(
            count=np.histogram(cells.area[cells.time_d == time], edges)[0]
        )
        for time, edges in bins.items()
    )
    sizes = set()

    def loss(model, measured, area, values):
        sizes.add(area.size)
        return jnp.sum((model - measured) ** 2 * jnp.log(area)) + (values["m"] - 5) ** 2

    assert ca.fit_division(table, loss=loss, starts=1)["m"].value == pytest.approx(5, abs=0.01)
    assert sizes - {3} == {20, 25}


@pytest.mark.slow
def test_the_knots_of_a_spline_follow_the_true_rate(cellca, tmp_path):
    fit = ca.fit_division(SAMPLE, rate=spline, constants={"knots": np.zeros(PLACES.size)}, starts=2)
    np.testing.assert_allclose(np.exp(fit["knots"].value), TRUE_KNOTS, atol=0.2)
    assert (fit["knots"].low < fit["knots"].value).all()
    assert fit["knots[2]"].value == fit["knots"].value[2]
    assert fit.loss(knots=fit["knots"].value) == pytest.approx(fit.details["loss_value"])
    assert (fit.loss(knots=fit["knots"].value + np.array([[0.1], [-0.1]])) > fit.details["loss_value"]).all()

    (tmp_path / "own.py").write_text(
        "import jax.numpy as jnp\n"
        "def rate(area, places, knots):\n    return jnp.interp(area, places, knots)\n"
        "def loss(model, measured):\n    return ((model**0.5 - measured**0.5) ** 2).sum()\n"
    )
    flags = "--guess knots=0.1,1,1 --guess places=1,1,1 --set places=55,100,180 --starts 1 --out f"
    assert "knots[2]" in cellca(f"fit division {SAMPLE} --rate own.py:rate --loss own.py:loss {flags}").out
    np.testing.assert_allclose(ca.load_fit("f")["knots"].value, [0, 0.8, 1.2], atol=0.2)


@pytest.mark.verify
def test_the_intervals_of_an_own_loss_hold_the_truth():
    fits = [
        ca.fit_division(ca.datasets.synthetic_sizes(seed=seed), loss=earth_mover, starts=2)
        for seed in range(20)
    ]
    held = sum(fit[name].low < value < fit[name].high for fit in fits for name, value in TRUTH.items())
    print(held)
    assert held >= 53


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"loss": lambda model, measured: model - measured}, "Sum it to one number"),
        ({"loss": lambda model: model.sum()}, r"as loss\(model, measured\)"),
        ({"loss": lambda model, measured: np.log(model).sum()}, "Write it with jax.numpy"),
        ({"rules": {"division": "k"}, "constants": {"k": [1, 2]}}, "a formula takes single numbers"),
        ({"rate": spline, "guess": {"knots": np.ones((2, 7))}}, "Give one row"),
        ({"rate": spline, "guess": {"knots": [1, "a"]}}, "not a number"),
        ({"rate": spline, "guess": {"knots": [1, 2]}}, "The rate function fails"),
        ({"rate": spline, "guess": {"knots": np.ones(65)}}, "1 to 64 numbers"),
        ({"rate": spline, "guess": {"knots": [1]}, "constants": {"knots": [1]}}, "Give one"),
    ],
)
def test_mistakes_are_named(arguments, words):
    with pytest.raises(ca.InputError, match=words):
        ca.fit_division(SAMPLE, **arguments)
