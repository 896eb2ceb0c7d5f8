"""Arguments that only Python can give, and those that would do nothing."""

import sys
from types import ModuleType

import jax
import numpy as np
import pytest
from reference import DATA

import cellca_jax as ca

DRY = {"dry_run": True}
FAULTS = DATA / "faults"
AREAS = {"time_d": [0, 1, 2], "area_um2": [5.0, 7.0, 9.0]}


@pytest.mark.parametrize(
    "call",
    [
        lambda value: ca.growth_exponent(ca.Parameters(alpha=value)),
        lambda value: ca.simulate("box", {"alpha": value}),
        lambda value: ca.simulate(ca.Disc(radius=value)),
        lambda value: ca.simulate("box", days=value),
        lambda value: ca.Model({"death": "k"}, {"k": value}).constants["k"],
        lambda value: ca.sweep("box", {"alpha": [1, value]}),
        lambda value: ca.sweep("box", {"alpha": value * np.ones(2)}),
        lambda value: ca.sweep("box", points={"alpha": [value]}),
        lambda value: ca.fit_speed(value)["v_max"].value,
        lambda value: ca.to_number(value, "", "x"),
        lambda value: ca.solve_division(ca.SizeGrid(), ca.SizeGrid().count(300), [value]).sum(),
    ],
)
def test_no_gradient_is_zero_for_having_left_jax(call):
    with pytest.raises(ca.InputError, match="JAX"):
        jax.grad(call)(0.75)


@pytest.mark.parametrize("key", [jax.random.key, jax.random.PRNGKey])
def test_a_jax_key_is_a_seed(key, tmp_path):
    def seed_of(given):
        return ca.read_config(ca.write_config(tmp_path / "c.toml", "box", seed=given, overwrite=True)[0])[
            "seed"
        ]

    assert seed_of(key(7)) == 7
    assert len({seed_of(one) for one in jax.random.split(key(7), 3)}) == 3
    with pytest.raises(ca.InputError, match="Give a plain number"):
        seed_of(jax.random.split(key(7), 3))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: ca.simulate(fit),
        lambda fit: ca.simulate("box", fit),
        lambda fit: ca.simulate("box", model=fit),
        lambda fit: ca.sweep("box", {"m": [2]}, fit),
        lambda fit: ca.preview("box", fit),
        lambda fit: ca.core.System("box", fit),
        lambda fit: ca.growth_exponent(fit),
        lambda fit: ca.solve_division(ca.SizeGrid(), ca.SizeGrid().count(300), [1], fit),
    ],
)
def test_a_fit_in_place_of_its_parts_gets_the_remedy(call):
    with pytest.raises(ca.InputError, match=r"^.{,60}fit\.(parameters|scenario|model).{,70}$"):
        call(ca.fit_speed())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ca.read_curve(AREAS, density_column="area_um2"), "--density-column does not apply"),
        (lambda: ca.read_curve(AREAS, sheet="one"), "--sheet does not apply"),
        (lambda: ca.read_curve(AREAS, times=np.arange(1, 4)), "--times does not apply"),
        (lambda: ca.read_sizes(AREAS, kind="number"), "--kind does not apply"),
        (lambda: ca.read_scratches(FAULTS / "doses.csv", radius_unit="mm"), "--radius-unit does not apply"),
        (lambda: ca.read_sizes(ca.read_sizes(AREAS), pixel_size=2), "read already"),
        (lambda: ca.fit_colony(ca.read_curve(AREAS), time_unit="h"), "read already"),
        (lambda: ca.read_config(ca.example_path("wound"), x_column="a"), "--x-column is for a table"),
        (lambda: ca.sweep("box", points={"m": [2]}, sheet="one", **DRY), "--sheet does not apply"),
        (lambda: ca.simulate("box", overwrite="no"), "neither true nor false"),
        (lambda: ca.simulate("box", scheduler="a", client="b"), "Give one"),
        (lambda: ca.fit_colony(AREAS, constants={"k": 1}), "No rule names the constant k"),
        (lambda: ca.fit_scratch(FAULTS / "sd2_n48.csv", free="v_max", colonies=3), "its own n"),
        (lambda: ca.fit_scratch(FAULTS / "doses.csv", free="v_max", group_by="dose"), "--per-group"),
        (lambda: ca.fit_speed(start_area=9000, fixed={"start_area": 8000}), "twice"),
    ],
)
def test_what_would_be_ignored_is_refused(call, words):
    with pytest.raises(ca.InputError, match=words):
        call()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ca.read_curve(AREAS, pixel_size=2), "--pixel-size has no effect"),
        (lambda: ca.read_curve(AREAS, frame_interval=2), "--frame-interval has no effect"),
        (lambda: ca.simulate("box", overwrite=True, **DRY), "overwrite has no effect"),
        (lambda: ca.simulate("box", checkpoint_every=5, **DRY), "checkpoint_every has no effect"),
        (lambda: ca.simulate("box", lag=60, **DRY), "lag has no effect"),
        (lambda: ca.sweep("box", {"k": [1, 2]}, model=ca.Model(constants={"k": 1}), **DRY), "constant k"),
    ],
)
def test_what_is_only_needless_gets_a_warning(call, words):
    with pytest.warns(ca.CellcaWarning, match=words):
        call()


@pytest.mark.parametrize(
    ("column", "options", "kind", "last"),
    [
        ("Area 2 (µm²)", {}, "colony_area", 90),
        ("Density (1/mm²)", {}, "density", 700),
        ("RMS velocity (µm/h)", {}, "rms_velocity", 12),
        ("v", {"value_unit": "um/min"}, "rms_velocity", 60),
        ("Cell count", {}, "cell_count", 64),
    ],
)
def test_inspect_reads_the_column_that_is_named(column, options, kind, last):
    others = {"Area 2 (µm²)": [50, 70, 90], "Density (1/mm²)": [500, 600, 700], "Cell count": [16, 32, 64]}
    table = AREAS | others | {"RMS velocity (µm/h)": [30, 20, 12], "v": [3, 2, 1]}
    found = ca.inspect(table, value_column=column, **options)
    last_row = found.tidy().iloc[-1]
    assert found.kinds[0] == kind
    assert last_row.iloc[1] == last
    assert last_row.get("count", 64) == 64


def test_numbers_are_checked_while_another_thread_imports_jax(monkeypatch):
    for name in ("jax", "jax.core"):
        monkeypatch.setitem(sys.modules, name, ModuleType(name))
    assert ca.Parameters(alpha="2/d").alpha == 2
