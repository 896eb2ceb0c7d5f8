"""What may be declared as variables, events and observables, and what is said of each mistake."""

import re

import numpy as np
import pytest
from formulas import formulas
from helpers import SMALL_DISC, simulate, sweep
from hypothesis import assume, given

import cellca_jax as ca
from cellca_jax.calibration.automaton.origins import counted_as_measured
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.formulas.derivatives import derivative
from cellca_jax.model.formulas.evaluation import evaluate
from cellca_jax.model.formulas.parser import parse

TYPES = {"a": {"share": 1}, "b": {}}


def event(**parts):
    return {"constants": {"dose": 0}, "types": TYPES, "events": [{"at": 0.5, **parts}]}


MISTAKES = [
    (
        {"variables": {"v": {"start": "w"}, "w": {"start": "v + 1"}}},
        "circular: (v needs w needs v|w needs v needs w)",
    ),
    ({"variables": {"v": {"start": "around(v)"}}}, "circular: v needs v"),
    ({"observables": {"p": "q", "q": "2 * p"}}, "observables are circular"),
    ({"observables": {"p0": "time"} | {f"p{n + 1}": f"p{n} * p{n}" for n in range(30)}}, "is too long"),
    *(
        ({"variables": {name: {}}}, "is taken")
        for name in ("area", "alpha", "type", "uniform", "density_x", "mother")
    ),
    ({"variables": {"is_a": {}}, "types": TYPES}, "is taken"),
    ({"variables": {"k": {}}, "constants": {"k": 1}}, "taken by a constant"),
    *(
        ({"observables": {name: "1"}}, "is taken")
        for name in ("cell_count", "time_d", "density_per_mm2", "replica")
    ),
    ({"variables": {"two words": {}}}, "cannot name a variable"),
    ({"variables": {f"v{n}": {} for n in range(9)}}, "9 variables, and the limit is 8"),
    ({"events": [{"at": 0, "remove": 0}] * 101}, "101 events, and the limit is 100"),
    ({"observables": {f"v{n}": "1" for n in range(33)}}, "the limit is 32"),
    ({"variables": {"v": {"rates": "1"}}}, "Did you mean 'rate'"),
    ({"variables": {"v": "1"}}, r"'variables.v' must be a table"),
    ({"variables": {"v": {"rate": "normal"}}}, "give it noise"),
    (
        {"variables": {"damage": {"rate": "-damge"}}},
        r"damage.rate = '-damge' .* character 2.* Did you mean 'damage'",
    ),
    (
        {"variables": {"v": {"rate": "-1e5 * v"}}},
        "too stiff for the step: .* 1e.05 per day. Lower dt to 0.5 min",
    ),
    ({"variables": {"v": {"rate": "1e4 * w"}, "w": {"rate": "-1e6 * v"}}}, "too stiff"),
    ({"variables": {"v": {"rate": "-1e30 * 1e30 * v"}}}, "is too stiff"),
    ({"variables": {"v": {"rate": "/".join("v" * 150)}}}, "too long to be checked"),
    (event(at="-1 / dose", remove=1), "at -inf d"),
    ({"rules": {"growth": "around(area)"}}, r"takes one name, as in around\(VARIABLE\)"),
    ({"rules": {"growth": "steepness("}}, "takes one name"),
    ({"rules": {"drift": "slope(2 * density)"}}, "takes one name"),
    ({"rules": {"growth": "slope(density)"}}, "only the rule drift can have it"),
    ({"rules": {"growth": "mean(area)"}}, "only an observable can have it"),
    ({"rules": {"drift": "along(1, 0, 0)"}}, r"it is given 3. Write along\(a, b\)"),
    ({"rules": {"drift": "along(0, -2)"}}, "is always -2. It is a share of drift_max, .* from -1 to 1"),
    ({"rules": {"drift": "1"}, "constants": {"drift_max": 1}}, "drift_max is a parameter"),
    ({"observables": {"size": "area"}}, r"Put it within sum\(…\) or mean\(…\)"),
    ({"types": {"a": {"share": 1, "becomes": {"c": "1"}}}}, "Unknown type in a.becomes 'c'"),
    (
        {"types": {"a": {"share": 1, "becomes": {"a": "1"}}}, "rules": {"switch": "fill"}},
        "switch would do nothing",
    ),
    ({"events": {"at": 1}}, "double brackets"),
    ({"events": [{"remove": 1}]}, "event 1 has no time"),
    (event(), "Nothing happens in event 1"),
    (event(at=-1, remove=1), "lies outside the run"),
    (event(at="3 mm", remove=1), "wrong unit"),
    (event(at="area", remove=1), "the same for all cells"),
    (event(at="dose", set={"dose": 1}), "times are circular"),
    (event(every="1 min", remove=1), "Raise every, or lower dt"),
    (event(set={"v_max": 1}), "an event changes only constants"),
    (event(set={"dos": 1}), "Did you mean 'dose'"),
    (event(set={"dose": "1 / dose"}), "On day 0.5, event 1 would set dose to inf"),
    (event(remove=2), "remove = '2.0' is always 2. It is a chance"),
    (event(become={"a": 0.7, "b": 0.7}), "the sum of the chances of become is always 1.4"),
    (event(become="b"), "lacks a chance"),
]


@pytest.mark.parametrize(("parts", "message"), MISTAKES, ids=[message for _, message in MISTAKES])
def test_a_mistake_is_refused_before_anything_runs(parts, message):
    with pytest.raises(ca.InputError, match=message) as error:
        simulate(SMALL_DISC, model=ca.Model(**parts), days=1, dry_run=True)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("parameters", "parts", "message"),
    [
        ({}, {"rules": {"drift": "1"}}, "no drift, since drift_max is 0"),
        ({"drift_max": 5}, {}, "drift_max does nothing without the rule drift"),
        ({}, event(set={"dose": 1}), "the event that sets it changes nothing"),
        ({}, event(at=3, remove=1), "event 1 at 3 d lies outside the run, which ends at 1 d"),
    ],
)
def test_what_can_do_nothing_gets_a_warning(parameters, parts, message):
    with pytest.warns(ca.CellcaWarning, match=message):
        simulate(SMALL_DISC, parameters, model=ca.Model(**parts), days=1, dry_run=True)


def test_a_config_may_not_hold_an_event_after_its_own_end(cellca, tmp_path):
    (tmp_path / "late.toml").write_text('days = 2\nscenario = "box"\n[[events]]\nat = 36\nremove = "0.5"\n')
    assert "36 d lies outside the run" in cellca("run late.toml", status=1).err
    cellca("run late.toml --days 40 --dry-run")


def test_flags_say_what_a_config_says(cellca, tmp_path):
    (tmp_path / "start.toml").write_text(
        'scenario = "box"\n[types.a]\nshare = 1\n[types.b]\n[rules]\ngrowth = "age < 1"'
    )
    cellca(
        "run start.toml --days 0 --replicas 1 --out out --variable age.rate=dose --constant dose=1 "
        "--set switch_max=1 --rule 'a.becomes.b=age > 1' "
        "--event 'at=0h; every=12h; set.dose=2*dose; become.b=x<100' --observable 'level=dose'"
    )
    assert ca.read_config(tmp_path / "out" / "config.toml")["model"] == ca.Model(
        {"growth": "age < 1"},
        {"dose": 1},
        {"a": {"share": 1, "becomes": {"b": "age > 1"}}, "b": {}},
        {"age": {"rate": "dose"}},
        [{"at": 0, "every": 0.5, "set": {"dose": "2*dose"}, "become": {"b": "x<100"}}],
        {"level": "dose"},
    )
    assert ca.load(tmp_path / "out").level.item() == 2


@pytest.mark.parametrize("name", ["drift_max", "drift", "slope", "around", "normal", "mean", "is_normal"])
def test_a_constant_of_an_earlier_config_keeps_a_name_that_is_now_the_languages(name, tmp_path):
    def result_with(name):
        model = ca.Model({"growth": f"-{name}"}, {name: -0.9}, {"normal": {"share": 1}})
        ca.write_config(tmp_path / f"{name}.toml", SMALL_DISC, model=model, days=0, replicas=1)
        config = ca.read_config(tmp_path / f"{name}.toml")
        assert config["model"] == model
        result = sweep(SMALL_DISC, {name: [-0.5]}, model=model, days=0, replicas=1).isel(
            {name: 0}, drop=False
        )
        assert ca.config_of(result)["parameters"] == ca.Parameters()
        behaviour = behaviour_of(ca.Parameters(), ca.model_of(result))
        assert ca.core.System(SMALL_DISC, model=model).ranges[name][0] < -1
        return evaluate(behaviour.outline.of("growth")[0], behaviour.kinds[0].values.__getitem__, np)

    assert result_with(name) == 0.5


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ({"v": "1"}, 0),
        ({"v": "1", "w": "1e6 * v"}, 0),  # A large factor is no feedback.
        ({"v": "(area - v) / k"}, 200),
        ({"v": "-90 * is_a * (time > 1) * v"}, 90),
        ({"v": "-dose * v"}, 70),
        ({"v": "8 * around(v) - 12 * v"}, 20),
        ({"v": "1e4 * w", "w": "-v"}, 100),
        ({"v": "8000 * u", "w": "v", "u": "-w"}, 20),
    ],
)
def test_stiffness_is_that_of_the_feedback_in_any_units(rates, expected):
    variables, events = (
        {name: {"rate": rate} for name, rate in rates.items()},
        [{"at": 1, "set": {"dose": 70}}],
    )
    model = ca.Model({}, {"k": 0.005, "dose": 0}, TYPES, variables, events)
    assert behaviour_of(ca.Parameters(), model).stiffest == pytest.approx(expected, rel=1e-4)


@given(formulas(["v", "k"], 8))
def test_derivatives_agree_with_differences(text):
    tree = parse(text, ["v", "k"])

    def at(tree, v):
        with np.errstate(all="ignore"):
            return float(evaluate(tree, {"v": v, "k": 0.37}.__getitem__, np))

    slope = at(derivative(tree, "v"), 0.83)
    assume(abs(slope) < 1e4 and abs(at(tree, 0.83)) < 1e4)
    assert slope == pytest.approx((at(tree, 0.83 + 1e-6) - at(tree, 0.83 - 1e-6)) / 2e-6, rel=1e-4, abs=1e-4)


def test_a_model_shows_all_its_parts():
    model = ca.example("washout")["model"]
    assert "damage.rate = 3 * dose - damage" in str(model) and "at 2.5 d: set dose = 0" in str(model)
    assert re.search(r"mean.*damage", model._repr_markdown_()) and ca.Model(**model.settings()) == model


def test_events_and_variables_see_the_time_of_a_table_that_starts_late():
    variables, events = {"v": {"start": "time"}}, [{"at": 1.5, "remove": "time > 1.4"}]
    model, _ = counted_as_measured(
        ca.Model({}, {}, {}, variables, events, {"first": "sum(v)"}), {"time": [1]}
    )
    assert counted_as_measured(model, {"time": [1]})[0] == model
    result = simulate(SMALL_DISC, model=model, days=0.5, every=0.25, replicas=1).squeeze()
    assert (result.cell_count > 0).values.tolist() == [True, True, False]
    assert result["first"][0] == result.cell_count[0]
