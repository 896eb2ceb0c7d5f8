"""Models as users give them: in Python, in configs and in flags. Nothing is simulated here."""

import pickle

import pytest

import cellca_jax as ca
from cellca_jax.model.behaviour import behaviour_of
from cellca_jax.model.point import Point
from cellca_jax.model.rules import RULES

TWO_TYPES = """
[constants]
K = 2
[types.WT]
share = 0.25
becomes = "mutant"
[types.mutant]
share = 0.75
k = 3
V_max = "1.2 mm/d"
rules.Death = "min(1, density_WT / K)"
"""


@pytest.fixture
def config(tmp_path):
    def write(text):
        (tmp_path / "model.toml").write_text(text, encoding="utf-8")
        return tmp_path / "model.toml"

    return write


def test_the_default_model_is_the_papers_and_needs_no_check():
    assert ca.Model().rules == {
        "division": "exp(-(a0/area)**m)",
        "growth": "1 - area/a_max",
        "migration": "1",
        "death": "1",
        "switch": "1",
        "potential": "0",
        "drift": "0",
    }
    for a_max in (990, 0.37, 12345.678):
        outline = behaviour_of(ca.Parameters(a_max=a_max, reach=50)).outline
        assert outline == behaviour_of(ca.Parameters(), ca.Model({"growth": "1-area / a_max"})).outline
        assert not (outline.checked or outline.maps or outline.columns or outline.has_fates)


def test_a_config_keeps_the_case_of_its_own_names(config):
    model = ca.read_config(config(TWO_TYPES))["model"]
    assert model.types["mutant"] == {
        "share": 0.75,
        "K": 3,
        "v_max": 50,
        "rules": {"death": "min(1, density_WT / K)"},
    }
    assert model == ca.Model(**model.settings()) == pickle.loads(pickle.dumps(model))  # As Dask sends it.
    assert "mutant.death = min(1, density_WT / K)" in repr(model)
    assert "type WT: share = 0.25, becomes mutant" in repr(model)
    assert r"\frac{\mathrm{density\_WT}}{\mathrm{K}}" in model._repr_markdown_()


def test_flags_may_complete_a_config(config):
    path = config('[rules]\npotential = "x / L"\ndeath = "typo"\n[vary]\nl = [1, 2]')
    arguments = ca.read_config(path, rules={"death": 0.5}, constants={"L": "200"})
    assert arguments["model"] == ca.Model({"potential": "x / L", "death": "0.5"}, {"L": 200})
    assert arguments["vary"] == {"L": [1, 2]}


def test_types_take_values_by_name_and_shares_keep_their_sum(config):
    arguments = ca.read_config(config(TWO_TYPES + "[vary]\nmutant.alpha = [1, 2]"))
    assert arguments["vary"] == {"mutant.alpha": [1, 2]}
    changes = {"WT.share": "0.9", "WT.K": 7, "K": 1, "alpha": 2, "mutant.alpha": "1 /week"}
    wild, mutant = Point(ca.Sheet(), ca.Parameters(), arguments["model"]).changed(changes).behaviour.kinds
    assert (wild.share, wild.values["K"], wild.parameters.alpha) == (0.9, 7, 2)
    assert (mutant.share, mutant.values["K"], mutant.parameters.alpha) == (0.1, 3, pytest.approx(1 / 7))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[rules]\ndeth = "1"', "Did you mean 'death'"),
        ("[rules]\ndeath = true", "no formula"),
        ('death = "fill"', "below [rules]"),
        ('rules = "fill"', "must be a table"),
        ('[rules]\npotential = "fill"', "Use density"),
        ('[rules]\ndeath = "density_loser"', "Did you mean 'density'"),
        ('[rules]\ndivision = "1 + fill + fill"\n[parameters]\nstages = 2.5', "stages=2.5"),
        ('[rules]\ndivision = "2 + fill"', "always from 2 to 3"),
        ('[rules]\ngrowth = "k"\n[constants]\nk = -0.5', "always -0.5"),
        ('[rules]\npotential = "log(-area)"', "always NaN"),
        ("[constants]\nalpha = 1", "is a parameter"),
        ("[constants]\ntime = 1", "another name"),
        ('[constants]\n"a b" = 1', "cannot name"),
        ("[constants]\nk = nan", "finite"),
        ("[types.a]\nshare = 0.5\n[types.b]\nshare = 0.6", "add up to 1.1"),
        ("[types.a]\nalpha = 1", "add up to 0"),
        ("[types.a]\nshare = 1\nreach = 5", "All types share reach"),
        ("[types.a]\nshare = 1\nalpha = -1", "a.alpha=-1"),
        ("[types.a]\nshare = 1\ngama_max = 1", "Did you mean 'gamma_max'"),
        ('[types.a]\nshare = 1\ndeath = "fill"', "[types.a.rules]"),
        ('[types.alpha]\nshare = 1\nbecomes = "alfa"', "Did you mean 'alpha'"),
        ("[types.a]\nshare = 1\nswitch_max = 1", "into nothing"),
        ("[parameters]\nswitch_max = 1", "no type has another"),
        ('[types."=cmd()"]\nshare = 1', "cannot name"),
        ("".join(f"[types.t{n}]\nshare = 0.1111\n" for n in range(9)), "limit is 8"),
        ('[rules]\ndeath = "density > 1"\n[parameters]\ndeath_max = 1\nreach = 1e6', "Lower it to"),
        ("[vary]\nloser.alpha = [1, 2]", "Unknown type 'loser'"),
    ],
)
def test_a_mistake_in_a_config_is_refused_before_anything_runs(cellca, config, tmp_path, text, message):
    error = cellca(f"run {config(text)}", status=1).err
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["model.toml"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run box --rule 'death=fill^4'", "** for a power"),
        ("run box --rule 'fill**4'", "lacks a value"),
        ("run box --rule a.death=1", "Unknown type 'a'"),
        ("run box --set death=fill", "is a rule"),
        ("run box --constant pressure=1 --set presure=2", "Did you mean 'pressure'"),
        ("run box --constant grid=1 --set grid=2", "Rename the constant"),
        ("sweep box --rule growth=k --vary k=0,1", "--constant"),
        ("sweep box --rule growth=k --constant k=0 --vary k=2,3", "always 3"),
        ("example turnovr", "Did you mean 'turnover'"),
    ],
)
def test_a_mistake_in_a_flag_is_refused(cellca, line, message):
    assert message in cellca(line, status=1).err


def test_a_rule_that_can_do_nothing_is_warned_of():
    with pytest.warns(ca.CellcaWarning, match="death_max is 0"):
        ca.simulate("box", model=ca.Model({"death": "fill"}), dry_run=True)


def test_a_model_in_the_place_of_parameters_is_refused():
    with pytest.raises(ca.InputError, match="model="):
        ca.simulate("box", ca.Model())


def test_the_help_lists_the_language(cellca):
    text = cellca("run --help").out
    assert all(word in text for word in (*RULES, "density_TYPE", "sqrt", "persistence"))


def test_every_example_is_listed_printed_and_accepted(cellca, tmp_path):
    lines = cellca("example").out.splitlines()
    assert [line.split()[0] for line in lines] == list(ca.examples())
    assert {path.stem for path in ca.example_path("colony").parent.iterdir()} == set(ca.examples())
    for name in ca.examples():
        (tmp_path / "copy.toml").write_text(cellca(f"example {name}").out)
        assert ca.read_config(tmp_path / "copy.toml") == ca.example(name)
        assert "15 runs" in cellca("run copy.toml --dry-run").out
