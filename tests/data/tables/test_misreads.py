"""Files that version 0.1.0 misread, with their right readings."""

import numpy as np
import pytest
from reading import assert_reads_as
from reference import DATA

import cellca_jax as ca
from cellca_jax.data.tables import read_points
from cellca_jax.model.point import Names

FOLDER = DATA / "misread"
CELLS = [412.5, 388.1, 455.0, 301.7, 210.4, 198.2, 240.9, 176.3]
WHOLE = [412, 388, 455, 302, 210, 198, 241, 176]
COLONY = np.array([18, 41, 98, 230, 510, 990]) * 1000.0
DAYS = np.arange(6.0)
UM2 = {"area_unit": "um2"}
WIDE = {
    "time_d": np.repeat([0, 0.5, 1], 5),
    "area_um2": [410, 390, 450, 420, 400, 300, 280, 290, 310, 305, 150, 140, 160, 170, 155],
}
TRIPLE = {
    "time_d": np.tile(DAYS, 3),
    "area_um2": np.concatenate([COLONY, 1.1 * COLONY, 0.9 * COLONY]),
    "series": np.repeat(["1", "2", "3"], 6),
}


def cells(first, second, areas=CELLS):
    return {"time_d": np.repeat([first, second], 4), "area_um2": areas}


READINGS = {
    "timedelta.csv": ({}, {"time_d": DAYS / 2, "area_um2": COLONY}),
    "date_and_clock.csv": ({}, {"time_d": DAYS / 3, "area_um2": COLONY}),
    "hours_minutes.csv": ({}, cells(0.5 / 24, 12.5 / 24)),
    "plus_minus.csv": ({}, {"time_d": DAYS, "area_um2": COLONY, "sd": [2e3, 4e3, 1e4, 23e3, 51e3, 99e3]}),
    "scale_in_name.csv": ({}, {"time_d": DAYS, "area_um2": COLONY}),
    "power_of_ten_unit.csv": ({}, {"time_d": DAYS, "area_um2": COLONY}),
    "harmony_unit_in_header.txt": ({}, {"time_d": DAYS, "area_um2": 400 - 40 * DAYS}),
    "imaris_unit_column.csv": ({"frame_interval": "1 d"}, cells(1, 2)),
    "cellprofiler_two_headers.csv": ({"time_unit": "h", "pixel_size": 1}, cells(0, 0.5, WHOLE)),
    "hash_header.txt": ({}, cells(1 / 24, 13 / 24)),
    "wide_t0.csv": (UM2, WIDE),
    "wide_bare_zero.csv": (UM2, WIDE),
    "bare_zero_time.csv": ({}, cells(0, 0.5)),
    "prism_replicates.txt": ({}, TRIPLE),
    "same_header_replicates.csv": ({}, TRIPLE),
    "mean_sd_n.csv": ({}, {"time_d": DAYS, "area_um2": COLONY, "sd": COLONY / 10, "n": 3}),
    "ilastik_timestep.csv": ({"pixel_size": 2, "frame_interval": 1440}, cells(0, 1, 4 * np.array(WHOLE))),
    "harmony_times.txt": ({}, cells(0, 0.5)),
    "two_conditions.csv": (
        {"where": "Condition=drug"},
        {"time_d": DAYS[:4], "area_um2": [18500, 24000, 30000, 39000]},
    ),
}


@pytest.mark.parametrize("name", READINGS)
def test_it_reads_right_and_reads_back(name, tmp_path):
    options, expected = READINGS[name]
    assert_reads_as(FOLDER / name, expected, tmp_path, **options)


def test_a_column_per_day_is_a_curve_per_colony():
    with pytest.raises(ca.InputError, match="--area-unit"):
        ca.read_curve(FOLDER / "curve_column_per_day.csv")
    assert "5 curves" in ca.inspect(FOLDER / "curve_column_per_day.csv").content
    curve = ca.read_curve(FOLDER / "curve_column_per_day.csv", **UM2)
    assert curve.value[curve.series == "2"].tolist() == [19000, 43000, 91000, 250000]
    assert curve.time[curve.series == "2"].tolist() == [0, 1, 2, 3]


def test_wells_are_not_days_and_confluence_is_no_area():
    assert ca.inspect(FOLDER / "incucyte_wells.txt").content.startswith("6 curves of 'Metric: Phase Object")
    with pytest.raises(ca.InputError, match=r"the unit '%', which does not convert"):
        ca.read_curve(FOLDER / "incucyte_wells.txt", pixel_size=1)
    curve = ca.read_curve(FOLDER / "incucyte_wells.txt", where="well=D2,C4", **UM2)
    assert curve.time[curve.series == "D2"].tolist() == DAYS.tolist()
    assert curve.value[curve.series == "C4"].tolist() == [5, 11.5, 18, 24.5, 31, 37.5]
    assert set(curve.series) == {"D2", "C4"}


def test_daughters_numbers_are_not_their_areas():
    shares = ca.read_shares(FOLDER / "daughter_ids.csv").share
    np.testing.assert_allclose(shares, [210 / 400, 180 / 400, 205 / 420, 150 / 320, 240 / 440, 199 / 380])


def test_points_that_share_an_x_are_reported():
    sizes = ca.read_sizes(FOLDER / "repeated_point.csv", kind="number", **UM2)
    assert sizes.time.tolist() == [0, 0.5]
    assert any("two points share the same X, 400; their heights are averaged" in note for note in sizes.notes)


def test_conditions_are_not_pooled_unasked_even_by_way_of_a_tidy_file(tmp_path):
    ca.inspect(FOLDER / "two_conditions.csv", csv=tmp_path / "tidy.csv")
    for path in (FOLDER / "two_conditions.csv", tmp_path / "tidy.csv"):
        with pytest.raises(ca.InputError, match=r"'control', 'drug'.*--where \w+=control.*--pool"):
            ca.fit_colony(path)
        assert set(ca.read_curve(path, pool=True).series) == {"control", "drug"}


def test_shifted_columns_are_refused():
    with pytest.raises(ca.InputError, match="5 names stand over 4 values"):
        ca.inspect(FOLDER / "header_longer_than_rows.csv")


def test_points():
    points = read_points(FOLDER / "points_unit_row.csv", Names(ca.Box))
    np.testing.assert_allclose(points["v_max"], np.arange(1, 6) * 1000 / 24)
    with pytest.raises(ca.InputError, match=r"row 4 \(point 3\) lacks v_max"):
        read_points(FOLDER / "points_blank.csv", Names(ca.Box))
    with pytest.raises(ca.InputError, match=r"'alhpa'\. Did you mean 'alpha'"):
        read_points(FOLDER / "points_typo.csv", Names(ca.Box))
