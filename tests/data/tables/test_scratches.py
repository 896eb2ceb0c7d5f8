"""Scratch assays as they are exported, and which of them belong together."""

import io

import numpy as np
import pandas as pd
import pytest

import cellca_jax as ca
from cellca_jax.data.tables import selection

JIN = ca.datasets.JIN_SCRATCHES
PLATE = (
    "Vessel Name: plate\nMetric: Wound Width (µm)\n\n"
    "Date Time\tElapsed\tdrug 1\tdrug 2\tvehicle 1\tvehicle 2\n"
    "1/13/2024 10:00:00\t0\t690\t705\t700\t720\n"
    "1/13/2024 22:00:00\t12\t600\t620\t400\t410\n"
    "1/14/2024 10:00:00\t24\t500\t480\t0\t50\n"
)
WELLS = "Well,Dose (µM),Time (h),Wound area (mm2)\n" + "".join(
    f"{well},{dose},{hour},{area}\n"
    for well, dose, areas in (("B2", 10, (1, 0.9, 0.8)), ("B3", 2, (1, 0.6, 0.1)), ("B4", 2, (1, 0.5, 0)))
    for hour, area in zip((0, 6, 12), areas, strict=True)
)


def groups(found):
    return selection.groups_of(found.grouping.conditions, found.grouping, np.unique(found.tissue).tolist())


def test_jins_table_is_read_whole_and_a_scratch_is_named_by_its_group_columns():
    found, raw = ca.read_scratches(JIN), pd.read_csv(JIN)
    mine = raw[(raw.seeded_cells_per_well == 10000) & (raw.replicate == 2)]
    rows = found.tissue == "10000/2"
    np.testing.assert_array_equal(
        np.c_[found.time * 24, found.x, found.value][rows], mine[["time_h", "x_um", "density_per_mm2"]]
    )
    assert (found.value.size, len(set(found.tissue)), groups(found)["12000/3"]) == (len(raw), 18, "12000")
    assert set(ca.read_scratches(mine).tissue) == {"10000/2"}


def test_other_units_and_orders_and_the_tidy_table_give_the_same():
    found, raw = ca.read_scratches(JIN), pd.read_csv(JIN).sample(frac=1, random_state=0)
    other = raw.assign(x_um=raw.x_um / 1000).rename(columns={"x_um": "Position (mm)"})
    for again in (ca.read_scratches(other), ca.read_scratches(ca.inspect(JIN).tidy())):
        np.testing.assert_array_equal(again.tissue, found.tissue)
        np.testing.assert_allclose([again.time, again.x, again.value], [found.time, found.x, found.value])


def test_a_plate_imagers_widths_keep_their_closed_wounds_and_their_conditions(tmp_path):
    (tmp_path / "plate.txt").write_text(PLATE, "utf-8")
    found = ca.read_scratches(tmp_path / "plate.txt")
    assert (found.quantity, found.value[found.tissue == "vehicle 1"].tolist()) == (
        "wound_width",
        [700, 400, 0],
    )
    assert list(groups(found).values()) == ["vehicle", "vehicle", "drug", "drug"]
    assert selection.held_out("well=drug 2", found.grouping, list(groups(found))) == ["drug 2"]
    assert "4 curves of wound_width" in ca.inspect(tmp_path / "plate.txt").content


def test_areas_by_well_are_grouped_by_their_dose():
    found = ca.read_scratches(pd.read_csv(io.StringIO(WELLS)))
    assert (found.quantity, found.value.max(), found.value.min()) == ("wound_area", 1e6, 0)
    assert list(groups(found).values()) == ["2", "2", "10"]
    assert len(selection.held_out({"Well": ["B2", "B4"]}, found.grouping, list(groups(found)))) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_h,x_um,density_per_mm2\n0,25,1\n0,25,2\n1,25,3\n", "several densities for one time and x"),
        ("time_h,x,density_per_mm2\n0,25,1\n1,25,3\n", "--pixel-size or --position-unit"),
        ("time_h,Relative Wound Density (%)\n0,0\n1,30\n", "neither x and a density, nor a wound's"),
        ("time_h,x_um,cell_count\n0,25,1\n1,25,3\n", "neither x and a density, nor a wound's"),
        ("time_h,log Wound area (µm²)\n0,40\n1,30\n", "Export the plain wound area"),
    ],
)
def test_what_cannot_be_a_scratch_is_refused(text, words):
    with pytest.raises(ca.InputError, match=words):
        ca.read_scratches(pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(("seeding", "decimal"), [("12.000", ","), ("12,000", "."), ("12\u00a0000", ",")])
def test_a_seeding_is_named_and_picked_the_same_with_marks_between_its_thousands(seeding, decimal, tmp_path):
    rows = [f"{name};{hour};25;1{decimal}5" for name in (seeding, 900) for hour in (0, 1)]
    (path := tmp_path / "s.csv").write_text(
        "\n".join(["seeding;time_h;x_um;density_per_mm2", *rows]), "utf-8"
    )
    assert set(ca.read_scratches(path).tissue) == {"12000", "900"}
    for spelled in (seeding, 12000):
        assert set(ca.read_scratches(path, where=f"seeding={spelled}").tissue) == {"12000"}


def test_a_no_break_space_makes_no_well_of_its_own():
    table = {"well": ["drug 1", "drug\u00a01", "drug 2", "drug 2"], "time_h": [0, 1] * 2}
    assert set(ca.read_scratches(table | {"wound_width_um": [9, 8, 9, 7]}).tissue) == {"drug 1", "drug 2"}


@pytest.mark.parametrize("header", ["seeding", "seeding_density", "Seeding density (cells/well)", "n0"])
@pytest.mark.parametrize("order", [["time_h", "x_um"], ["seeded_cells_per_well"]])
def test_scratches_are_told_apart_by_a_column_of_any_name_in_any_order_of_rows(header, order):
    table = pd.read_csv(JIN).sort_values(order).rename(columns={"seeded_cells_per_well": header})
    found, clean = ca.read_scratches(table), ca.read_scratches(JIN)
    assert (found.tissue.tolist(), found.value.tolist()) == (clean.tissue.tolist(), clean.value.tolist())
