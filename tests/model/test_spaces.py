"""What may be declared as fields and in three dimensions, and what is said of each mistake."""

import math

import pytest
from helpers import simulate, sweep

import cellca_jax as ca

DISH, BALL = ca.Disc(radius=100, width=500), ca.Spheroid(radius=60, width=300)


def field(**entries):
    return {"fields": {"c": entries}}


MISTAKES = [
    (ca.Disc(), field(), "needs a bounded domain.*--set width="),
    (ca.Colony(), field(), "needs a bounded domain.*--set width="),
    (ca.Spheroid(), field(), "needs a bounded domain.*--set width="),
    (ca.Disc(radius=400, width=500), {}, "does not fit into width=500 µm. Raise the width to at least 787"),
    (ca.Colony(width=50), {}, "start_area=18000 µm² does not fit"),
    (ca.Sheet(), field(diffusion=1, edge="1"), "c.edge is held at walls, and this sheet has none"),
    (ca.Block(), field(supply="outside"), "No square of this block is ever outside"),
    (DISH, field(edge="1"), "c.edge does nothing without diffusion"),
    (DISH, field(difusion=1), "Did you mean 'diffusion'"),
    (DISH, field(diffusion=-1), "gives -1 µm²/s"),
    (DISH, field(diffusion="3 µm/s"), "wrong unit. Give a number in µm²/s"),
    (DISH, field(diffusion="x"), "diffusion is the same everywhere"),
    (DISH, field(supply="area"), "only a cell has it.*secretion or uptake"),
    (DISH, field(start="c"), "no field has a value yet"),
    (DISH, field(diffusion=1, edge="fill"), "a wall has only a place"),
    (DISH, field(uptake="outside"), "a cell is never outside"),
    (DISH, {"fields": {name: {} for name in "abcde"}}, "There are 5 fields, and the limit is 4"),
    (DISH, {"fields": {"density": {}}}, "'density' is taken"),
    (DISH, {**field(), "variables": {"c": {}}}, "'c' is taken"),
    (DISH, {**field(), "events": [{"at": 0, "fields": {"d": "1"}}]}, "Unknown field in event 1"),
    (DISH, {**field(), "events": [{"at": 0, "fields": "c"}]}, "is no table"),
    (DISH, {"rules": {"division": "volume > 4000"}}, "In a plane, write area"),
    (DISH, {"rules": {"death": "z > 0"}}, "only a spheroid and a block have it"),
    (BALL, {"rules": {"division": "area > 400"}}, "Write volume"),
    (BALL, {"rules": {"growth": "1 - area/a_max"}}, "Write volume"),
    (BALL, {"rules": {"division": "volume > 4000", "growth": "area < 9"}}, "Write volume"),
    (BALL, {"rules": {"division": "volume > 4000 +"}}, "a value is missing"),
    (BALL, {"rules": {"drift": "along(1, 0)"}}, r"Write along\(a, b, c\)"),
    (BALL, {"constants": {"z": 1}}, "'z' has a meaning of its own"),
    (ca.Spheroid(cell_volume=9000), {}, "7 cells of 9000 µm³ in a cube of 31149.6 µm³.*cell_volume"),
]


@pytest.mark.parametrize(
    ("scenario", "parts", "message"), MISTAKES, ids=[message for *_, message in MISTAKES]
)
def test_a_mistake_is_refused_before_anything_runs(scenario, parts, message):
    with pytest.raises(ca.InputError, match=message) as error:
        simulate(scenario, model=ca.Model(**parts), days=1, dry_run=True)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("spheroid --engine squares", "use --engine cells"),
        ("block --set neighbours=8", "Set neighbours to 6 or 26"),
        ("box --set neighbours=26", "Set neighbours to 4 or 8"),
        ("spheroid --set cell_area=100", "Did you mean 'cell_volume'"),
        ("disc --set cell_volume=100", "Did you mean 'cell_area'"),
        ("spheroid --rule 'growth=1 - area/a_max'", "Write volume"),
        ("nutrient --set nutrient.diffusion=3", "--field 'nutrient.diffusion=…'"),
        ("block --track --rule 'drift=along(1,0,0)' --set drift_max=300", "tracked over 16,110 µm"),
    ],
)
def test_the_command_line_names_the_remedy(cellca, line, message):
    assert message in cellca(f"run {line} --dry-run", status=1).err


def test_a_size_of_the_other_space_gets_a_warning():
    with pytest.warns(ca.CellcaWarning, match="a0 does nothing in a spheroid. Set volume0"):
        simulate(BALL, ca.Parameters(a0=50), dry_run=True)
    with pytest.warns(ca.CellcaWarning, match="volume0 does nothing in a disc. Set a0"):
        simulate(DISH, ca.Parameters(volume0=50), dry_run=True)


@pytest.mark.parametrize(("width", "squares"), [(20, 1), (59, 1), (61, 3), (119, 3), (1000, 33)])
def test_walls_enclose_the_nearest_odd_number_of_squares_around_the_origin(width, squares):
    for scenario in (ca.Colony(width=width), ca.Spheroid(width=width)):
        assert {axis.span(30) for axis in scenario.geometry(ca.Parameters(a_max=900)).axes} == {
            (-15 * squares, 15 * squares)
        }


@pytest.mark.slow
def test_constants_of_earlier_configs_keep_the_names_that_are_new():
    names = ["z", "volume", "volume_max", "volume0", "outside", "width"]
    model = ca.Model({"death": f"({' + '.join(names)}) / 6"}, dict.fromkeys(names, 0.0))
    still = ca.Parameters(v_max=0, gamma_max=0, alpha=0, death_max=1)
    result = sweep(ca.Disc(radius=1000), {"width": [0, 6]}, parameters=still, model=model, days=1, replicas=2)
    left = (result.cell_count[..., -1] / result.cell_count[..., 0]).mean("replica")
    assert left.values == pytest.approx([1, 0.368], abs=0.015)
    assert ca.config_of(result.isel(width=1))["scenario"].width is None


def test_a_domain_too_large_for_memory_is_refused_with_its_size_before_it_is_laid_out():
    example = ca.example("necrosis")
    with pytest.raises(
        ca.LimitError, match=r"25,001 × 25,001 × 25,001 cubes, 2 fields.*GB.*smaller \(.*width"
    ):
        simulate(**example | {"scenario": example["scenario"].replace(width=1e6)})


@pytest.mark.parametrize("engine", ["cells", "squares", "sequential"])
def test_the_estimate_of_memory_counts_variables_and_fields(engine):
    def needed(**parts):
        sheet = ca.Sheet(width=20_000, height=20_000, density=3000)
        return simulate(
            sheet, model=ca.Model(**parts), days=0.1, replicas=1, engine=engine, dry_run=True
        ).memory_per_worker

    cells, squares = 3000 * 400, 400e6 / 990
    assert needed(variables={name: {} for name in "abcd"}) - needed() > 4 * 4 * cells
    assert needed(fields={"a": {}, "b": {}}) - needed(fields={"a": {}}) > 4 * squares
    assert needed(fields={"a": {}}) - needed() > 10 * 4 * squares


def test_a_model_with_fields_is_saved_and_shown(tmp_path):
    example = ca.example("necrosis")
    ca.write_config(tmp_path / "copy.toml", **example)
    assert ca.read_config(tmp_path / "copy.toml")["model"] == example["model"]
    assert "neighbours = 26" in (tmp_path / "copy.toml").read_text()
    assert "oxygen.diffusion = 2000\n" in str(example["model"])
    assert (
        example["model"].replace(fields={"oxygen.diffusion": "1e-5 cm²/s"}).fields["oxygen"]["diffusion"]
        == 1000
    )


@pytest.mark.parametrize("radius", [120, 144, 150, 162, 204, 294])
def test_a_blurred_spheroid_has_the_cells_of_its_radius(radius):
    parameters = ca.Parameters(a_max=1600)
    cells = ca.Spheroid(radius=radius, blur=40).sowing(parameters).expected.sum()
    assert cells == pytest.approx(200_000e-9 * 4 / 3 * math.pi * radius**3, rel=0.04)
    with pytest.raises(ca.InputError, match="more than the spheroid is wide"):
        ca.Spheroid(radius=radius, blur=600).check(parameters)
