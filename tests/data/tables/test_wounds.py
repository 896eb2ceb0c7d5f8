"""Wounds as tools export them. `inspect` must show what a fit is given."""

import numpy as np
import pandas as pd
import pytest
from reference import DATA

import cellca_jax as ca
from cellca_jax.data.tables import selection

FAULTS = DATA / "faults"
PX, FRAMES = {"pixel_size": 1}, {"pixel_size": 1, "frame_interval": 360}
AREA, WIDTH, SHARE = "wound_area", "wound_width", "wound_fraction"
TWO = {"A1": [700, 590, 470], "A2": [720, 600, 490]}
PLATE = "Metric: {}\n\nDate Time\tElapsed\t{}\t{}\n{}\t0\t700\t720\n{}\t6\t590\t600\n{}\t12\t470\t490"
DATES = ["2025-06-17 08:00", "2025-06-17 14:00", "2025-06-17 20:00"]


def plate(metric="Wound Width (µm)", names=("A1", "A2"), dates=DATES):
    return PLATE.format(metric, *names, *dates)


@pytest.fixture
def file(tmp_path):
    def written(source):
        if source.endswith((".csv", ".txt")):
            return FAULTS / source
        (tmp_path / "table.csv").write_text(source.replace(" | ", "\n") + "\n", "utf-8")
        return tmp_path / "table.csv"

    return written


# The source, its options, the quantity, the hours from the first, and the values by tissue.
READINGS = [
    ("image_width.csv", PX, AREA, [0, 6, 12], [480e3, 370e3, 240e3]),
    ("Time (h),Width,Area | 0,1280,90 | 6,1280,50 | 12,1280,20", PX, AREA, [0, 6, 12], [90, 50, 20]),
    ("Time (h),Field width (µm),Area (µm²),Gap area (px) | 0,9,7,90 | 6,9,7,50", PX, AREA, [0, 6], [90, 50]),
    ("Time (h),Mean cell width (µm),Open area (µm²) | 0,19,90 | 6,17,50", {}, AREA, [0, 6], [90, 50]),
    ("Time (h),Wound area (µm²),Wound width (µm) | 0,900,9 | 6,500,5", {}, WIDTH, [0, 6], [9, 5]),
    ("bounding_box.csv", FRAMES, AREA, [0, 6, 12], [500e3, 360e3, 200e3]),
    ("Time (h),Area (µm²) | 0,900 | 6,500 | 12,0 | 18,0", {}, AREA, [0, 6, 12, 18], [900, 500, 0, 0]),
    ("Time (h),Gap (mm) | 0,0.5 | 6,0.25 | 12,0", {}, WIDTH, [0, 6, 12], [500, 250, 0]),
    ("Time (h),Width (µm) | 0,500 | 6,490 | 12,0", {}, WIDTH, [0, 6, 12], [500, 490, 0]),
    ("Time (h),Wound width (µm) | 0,500 | 6,700", {}, WIDTH, [0, 6], [500, 700]),
    ("Time (h),Cell-free area (µm²),Cell area (µm²) | 0,90,10 | 6,50,50", {}, AREA, [0, 6], [90, 50]),
    # In pieces, or measured several times.
    ("wound_in_pieces.csv", FRAMES, AREA, [0, 6, 12, 18], [520e3, 380e3, 230e3, 90e3]),
    ("Frame,Area | 0,90 | 1,40 | 1,20 | 2,10 | 2,5", FRAMES, AREA, [0, 6, 12], [90, 60, 15]),
    (
        "Time (h),Piece,Wound area | 0,1,90 | 6,1,40 | 6,2,20 | 12,1,9 | 12,2,5",
        PX,
        AREA,
        [0, 6, 12],
        [90, 60, 14],
    ),
    ("Label,Area | a_0h.tif,90 | a_6h.tif,40 | a_6h.tif,20 | a_12h.tif,9", PX, AREA, [0, 6, 12], [90, 60, 9]),
    (
        "Label,Area,Slice | a.tif:0001-0048,90,1 | a.tif:0002-0011,40,2 | a.tif:0002-0070,20,2 | "
        "b.tif:0001-0048,80,1 | b.tif:0002-0040,30,2",
        FRAMES,
        AREA,
        [0, 6],
        {"a": [90, 60], "b": [80, 30]},
    ),
    ("Time (h),Wound area | 0,90 | 6,40 | 6,20", PX | {"repeats": "add"}, AREA, [0, 6], [90, 60]),
    ("Time (h),Wound area | 0,90 | 0,70 | 6,40 | 6,20", PX, AREA, [0, 6], [80, 30]),
    ("Slice,Wound width | 1,90 | 1,70 | 2,40 | 2,20 | 2,30", FRAMES, WIDTH, [0, 6], [80, 30]),
    # As a share.
    ("open_area_percent.csv", {}, SHARE, [0, 8, 16], [1, 0.75, 0.4]),
    ("Time (h),Wound area (%) | 0,100 | 6,60 | 12,0", {}, SHARE, [0, 6, 12], [1, 0.6, 0]),
    ("Time (h),Wound closure (%) | 0,0 | 6,40 | 12,100", {}, SHARE, [0, 6, 12], [1, 0.6, 0]),
    ("Time (h),Wound repair (%) | 0,0 | 6,40", {}, SHARE, [0, 6], [1, 0.6]),
    ("Time (h),% closed | 0,0% | 6,40% | 12,75%", {}, SHARE, [0, 6, 12], [1, 0.6, 0.25]),
    ("Time (h),Relative wound width | 0,1 | 6,0.6", {}, SHARE, [0, 6], [1, 0.6]),
    ("Time (h),%Area | 0,40 | 6,30 | 12,10", {}, SHARE, [0, 6, 12], [1, 0.75, 0.25]),
    (
        "Well,Time (h),Open area (% of image) | A1,0,40 | A1,6,30 | A2,0,50 | A2,6,10",
        {},
        SHARE,
        [0, 6],
        {"A1": [1, 0.75], "A2": [1, 0.2]},
    ),
    (
        "Metric: Wound Closure (Percent) | Time (h),A1,A2 | 0,0,0 | 6,20,40",
        {},
        SHARE,
        [0, 6],
        {"A1": [1, 0.8], "A2": [1, 0.6]},
    ),
    ("Time (min),Area (pixel^2),Normalized | 0,90,1 | 360,45,0.5", PX, AREA, [0, 6], [90, 45]),
    # With the time in the image's name.
    ("time_in_label.csv", {"time_column": "Label"}, WIDTH, [0, 6, 12], [530, 420, 290]),
    ("time_in_label.csv", {}, WIDTH, [0, 6, 12], [530, 420, 290]),
    ("Image,Gap (µm) | s1_T0.png,9 | s1_T24h.png,5 | s1_T48h.png,2", {}, WIDTH, [0, 24, 48], [9, 5, 2]),
    ("File,Gap (µm) | V_A1_1_00d00h00m.tif,9 | V_A1_1_01d06h30m.tif,5", {}, WIDTH, [0, 30.5], [9, 5]),
    (
        "File,Wound area | gap_t001.tif,9 | gap_t002.tif,5 | gap_t003.tif,2",
        FRAMES,
        AREA,
        [0, 6, 12],
        [9, 5, 2],
    ),
    (
        "Label,Gap (µm) | D2_0h.tif,9 | D2_6h.tif,5 | D3_0h.tif,8 | D3_6h.tif,4",
        {},
        WIDTH,
        [0, 6],
        {"D2": [9, 5], "D3": [8, 4]},
    ),
    (
        "Label,Gap (µm) | 0h ctrl.jpg,9 | 0h drug.jpg,8 | 6h ctrl.jpg,5 | 6h drug.jpg,7",
        {"where": "series=drug"},
        WIDTH,
        [0, 6],
        [8, 7],
    ),
    *(
        (f"Label,Gap (µm) | {name.format(0)},9 | {name.format(6)},5", {}, WIDTH, [0, 6], [9, 5])
        for name in (
            "H1299_3D_{}h.tif",
            "HaCaT_5uM_{}h-1.tif",
            r"C:\24h assay\ctrl_{}h.tif",
            "data/{}h/ctrl.tif",
            "VID7_A1_1_2024y03m01d_1{}h30m.tif",
            "2024-03-01_ctrl_{}h.tif",
            "2024-03-01_10-30_ctrl_{}h.tif",
            "ctrl_2024-03-01_1{}-30-00.tif",
        )
    ),
    ("Label,Area | gap.tif:1,90 | gap.tif:2,40 | gap.tif:2,20", FRAMES, AREA, [0, 6], [90, 60]),
    # From a plate's imager.
    ("clock_change.txt", {}, WIDTH, [0, 6, 12], TWO),
    ("korean_clock.txt", {}, WIDTH, [0, 6, 12], TWO),
    (plate(dates=["2025-10-25 22:00", "2025-10-26 03:00", "2025-10-26 09:00"]), {}, WIDTH, [0, 6, 12], TWO),
    (plate(dates=[f"2025年6月17日 {hour}:00" for hour in (8, 14, 20)]), {}, WIDTH, [0, 6, 12], TWO),
    (plate(dates=[f"17 juin 2025 {hour}h00" for hour in (8, 14, 20)]), {}, WIDTH, [0, 6, 12], TWO),
    (plate(dates=["6/7/2025 8:00", "6/7/2025 2:00", "6/7/2025 8:00"]), {}, WIDTH, [0, 6, 12], TWO),
    (
        "wells_in_brackets.txt",
        {},
        WIDTH,
        [0, 6, 12],
        {"Vehicle (A1,A2,A3)": TWO["A1"], "Inhibitor (B1,B2,B3)": TWO["A2"]},
    ),
    (
        plate(names=["ctrl (D2)", "Rac (siRNA)"]),
        {},
        WIDTH,
        [0, 6, 12],
        {"ctrl (D2)": TWO["A1"], "Rac (siRNA)": TWO["A2"]},
    ),
    (plate(names=["0 µM", "10 nM"]), {}, WIDTH, [0, 6, 12], {"0 µM": TWO["A1"], "10 nM": TWO["A2"]}),
    ("Time (h),Width (A1),Width (A2) | 0,9,8 | 6,5,4", PX, WIDTH, [0, 6], {"A1": [9, 5], "A2": [8, 4]}),
    (
        "Time (h),Width 1 µM (mm),Width 10 µM (mm) | 0,0.9,0.8 | 6,0.5,0.4",
        {},
        WIDTH,
        [0, 6],
        {"1 µM": [900, 500], "10 µM": [800, 400]},
    ),
    (
        "Time (h),Serum-free (µm),Control (µm) | 0,9,8 | 6,5,4",
        {},
        WIDTH,
        [0, 6],
        {"Serum-free": [9, 5], "Control": [8, 4]},
    ),
    (
        plate(names=["2K cells / well", "1% left"]),
        {},
        WIDTH,
        [0, 6, 12],
        {"2K / well": TWO["A1"], "1% left": TWO["A2"]},
    ),
    (
        "Wound healing assay | Time (h),Open area (%) | 0,40 | 6,30 | 12,0",
        {},
        SHARE,
        [0, 6, 12],
        [1, 0.75, 0],
    ),
    (
        "Slice,Count,Total Area,Average Size,%Area | a_0h.tif,1,90,90,9 | a_6h.tif,2,60,30,6",
        PX,
        AREA,
        [0, 6],
        [90, 60],
    ),
    ("Time (h),Well width (µm),Area (µm²) | 0,1281,90 | 6,1279,50", {}, AREA, [0, 6], [90, 50]),
    (
        "frame,label,area | 0,1,90 | 1,1,40 | 1,2,20 | 2,1,9 | 2,2,5 | 2,3,1",
        FRAMES,
        AREA,
        [0, 6, 12],
        [90, 60, 15],
    ),
    (
        "frame,label,gap area | 0,1,90 | 1,1,40 | 2,1,9 | 0,2,80 | 1,2,50 | 2,2,7",
        FRAMES,
        AREA,
        [0, 6, 12],
        {"1": [90, 40, 9], "2": [80, 50, 7]},
    ),
    (
        "Well,Frame,Area | A1,0,90 | A1,1,40 | A1,1,20 | A2,0,80 | A2,1,50",
        FRAMES,
        AREA,
        [0, 6],
        {"A1": [90, 60], "A2": [80, 50]},
    ),
    ("Label,Area | t=0h,90 | t=6h,50", PX, AREA, [0, 6], [90, 50]),
    (
        "Date,Time,Elapsed,Gap (µm) | 2025-03-29,22:00,0,9 | 2025-03-30,05:00,6,5 | 2025-03-30,11:00,12,4",
        {},
        WIDTH,
        [0, 6, 12],
        [9, 5, 4],
    ),
    ("Dose (µM),Time (h),Width (mm) | 1,0,0.9 | 1,6,0.5", {}, WIDTH, [0, 6], [900, 500]),
]


@pytest.mark.parametrize(
    ("source", "options", "quantity", "hours", "values"), READINGS, ids=lambda one: f"{one}"[:40]
)
def test_a_wound_is_read_right_and_inspect_shows_the_same(file, source, options, quantity, hours, values):
    found = ca.read_scratches(path := file(source), **options)
    values = values if isinstance(values, dict) else {found.tissue[0]: values}
    assert (found.quantity, set(found.tissue)) == (quantity, set(values))
    for name, expected in values.items():
        times = found.time[found.tissue == name]
        np.testing.assert_allclose(
            [(times - times[0]) * 24, found.value[found.tissue == name]], [hours, expected]
        )
    shown = ca.inspect(path, tidy := path.with_name("tidy.csv") if path.parent != FAULTS else None, **options)
    table = shown.tidy().sort_values(["series", "time_d"] if len(values) > 1 else "time_d")
    assert shown.kinds == (quantity,)
    np.testing.assert_allclose(table.iloc[:, :2].T, [found.time, found.value])
    if tidy:
        np.testing.assert_allclose(np.sort(ca.read_scratches(tidy).value), np.sort(found.value))


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("covered_area.csv", {}, "covered"),
        ("Time (h),Area (µm²) | 0,50 | 6,70 | 12,90", {}, "grows 1.8-fold"),
        ("Time (h),Wound area reduction (µm²) | 0,0 | 6,70", {}, "grows from 0"),
        ("Time (h),Wound refilled (%) | 0,5 | 6,40", {}, "grows 8-fold"),
        ("Time (h),Confluence (%) | 0,50 | 6,70", {}, "'Confluence"),
        ("Time (h),Migration distance (µm) | 0,0 | 6,70", {}, "'migration'"),
        ("two_edges.csv", {}, "edge"),
        ("Time (h),Top front (µm),Bottom front (µm) | 0,900,100 | 6,700,300", {}, "front"),
        ("Time (h),Gap26 (µm),Control (µm) | 0,90,80 | 6,50,40", {}, "'Control.* looks like the data"),
        ("Track,Frame,X,Y,Area | 1,0,5,5,90 | 1,1,6,5,50 | 2,0,9,9,80 | 2,1,9,8,40", FRAMES, "list cells"),
        ("Time (h),Side A (µm),Side B (µm) | 0,310,850 | 6,370,790", {}, "grows"),
        ("counts_dose.csv", {}, "neither x and a density"),
        ("Time (h),Width (µM) | 0,9 | 6,5", {}, "µM"),
        ("width_inches.csv", {"pixel_size": 80}, "inches"),
        ("Time (h),Wound area (inch²) | 0,9 | 6,5", {"value_unit": "um2"}, "inches"),
        ("time_h,width_in | 0,9 | 6,5", PX, "inches"),
        ("relative_density_title.txt", {"value_unit": "um"}, "Relative Wound Density"),
        (plate("Wound Confluence (Percent)"), {}, "Wound Confluence"),
        (plate("Phase Object Count (Per Image)"), {"value_unit": "um"}, "Object Count"),
        ("Time (h),Wound area | 0,90 | 6,40 | 6,20", PX, "--repeats add"),
        ("Slice,Wound area | 1,90 | 1,70 | 2,40 | 2,20", FRAMES, "--repeats add"),
        ("Date,Elapsed,Gap (µm) | 2025-01-01,0,9 | 2025-01-02,5,5", {}, "'Elapsed'.*--time-unit"),
    ],
    ids=lambda one: f"{one}"[:40],
)
def test_what_is_not_a_wounds_size_is_refused(file, source, options, words):
    with pytest.raises(ca.InputError, match=words):
        ca.read_scratches(file(source), **options)


@pytest.mark.parametrize(
    "source",
    [
        "Time (h),Area (µm²) | 0,90 | 0,80 | 6,40 | 6,50 | 6,45 | 6,35",
        "Time (h),Cell area (µm²) | 0,90 | 6,40",
        "Time (h),Area (µm²),Distance to wound (µm) | 0,90,5 | 0,80,9 | 6,40,4 | 6,50,1",
    ],
)
def test_cells_that_get_smaller_are_no_wound(file, source):
    assert ca.inspect(file(source)).kinds[0] in ("sizes", "colony_area")


@pytest.mark.parametrize(
    "names",
    [
        ("D4", "D5", "D6"),
        ("drug D1", "drug D2", "drug D3"),
        (": D4", ": D10", ": E4"),
        ("a 0.1% (B2)", "b 1 µM (B3)", "b 5 ng/ml (B4)"),
    ],
)
def test_errors_go_to_their_own_series(file, names):
    text = (FAULTS / "row_d_errors.txt").read_text("utf-8")
    for old, new in zip(("D4", "D5", "D6"), names, strict=True):
        text = text.replace(old, new)
    found = pd.DataFrame(vars(ca.read_scratches(file(text))), columns=["value", "sd"])
    assert found.set_index("value").sd[[720, 740, 760, 515]].tolist() == [11, 22, 33, 33]


@pytest.mark.parametrize("row", "ADHM")
@pytest.mark.parametrize(
    ("title", "form"),
    [
        ("", "{well} width (µm)"),
        ("", "{condition} ({well}) width (µm)"),
        ("", "{condition} [{well}-{last}] width (µm)"),
        ("Metric: Wound Width (µm) | ", "{well}"),
        ("Metric: Wound Width (µm) | ", "T47D (1) 25K / well {condition} ({well},{last})"),
    ],
)
def test_no_well_is_taken_for_a_unit(file, title, form, row):
    names = [
        form.format(condition=condition, well=f"{row}{number}", last=f"{row}{number + 2}")
        for number, condition in ((2, "Ctrl"), (3, "Drug"))
    ]
    found = ca.read_scratches(file(title + "Time (h)\t{}\t{} | 0\t9\t8 | 6\t5\t4".format(*names)))
    assert list(found.value) == [9, 5, 8, 4] and list(found.time) == [0, 0.25] * 2
    assert list(found.tissue[::2]) == [name.removesuffix(" width (µm)") for name in names]


@pytest.mark.parametrize("line", ["T47D", "T-47D", "MDA-MB-435S"])
def test_a_cell_lines_name_is_no_time(file, line):
    found = ca.read_scratches(file(f"Label,Gap (µm) | {line}_0h.tif,9 | {line}_6h.tif,5"))
    assert list(found.time) == [0, 0.25]
    path = file("Area (µm²) | 300 | 400")
    assert list(ca.inspect(path.rename(path.with_name(f"{line}_12h.csv"))).tidy().time_d) == [0.5, 0.5]


def test_an_error_belongs_to_the_only_column_with_its_unit(file):
    text = "SD (µm),Time (h),{},Gap (µm) | 2,0,900,9 | 3,6,500,5"
    assert ca.read_scratches(file(text.format("Area (µm²)"))).sd.tolist() == [2, 3]
    assert ca.read_scratches(file(text.format("Length (µm)"))).sd is None


def test_a_share_that_lacks_its_first_value_is_named(file):
    with pytest.warns(ca.CellcaWarning, match="'A2' has no value at the first time"):
        ca.read_scratches(file("Well,Time (h),Open area (%) | A1,0,40 | A1,6,30 | A2,6,30 | A2,12,20"))


def test_an_error_needs_to_name_only_what_tells_its_series_apart(file):
    text = "Time (h),Width D4 (µm),Width D5 (µm),SD D4,SD D5 | 0,9,8,1,2 | 6,5,4,1,2"
    assert ca.read_scratches(file(text)).sd.tolist() == [1, 1, 2, 2]


def test_a_plate_maps_names_give_its_conditions_in_order_and_its_wells():
    found = ca.read_scratches(FAULTS / "width_mapped.txt")
    tissues = np.unique(found.tissue).tolist()
    doses = ["DMSO 0.1%", *(f"Blebb {dose} µM" for dose in (0.03, 0.1, 0.3, 1, 3))]
    for columns in (found.grouping.conditions, ["dose"]):
        assert (
            list(selection.groups_of(columns, found.grouping, tissues).values())
            == np.repeat(doses, 3).tolist()
        )
    assert [name[-4:] for name in selection.held_out("well=B2,D7", found.grouping, tissues)] == [
        "(D7)",
        "(B2)",
    ]
    assert len(set(ca.read_scratches(FAULTS / "width_mapped.txt", where="dose=0.3,3").tissue)) == 6


def test_a_comma_in_where_parts_values_unless_it_cannot(file):
    assert set(ca.read_scratches(FAULTS / "doses.csv", where="dose=0,3").tissue) == {"dose=0", "dose=3"}
    german = file((FAULTS / "doses.csv").read_text().replace(",", ";").replace("0.3", "0,3"))
    assert ca.read_scratches(german, where="dose=0.3").value.tolist() == [700, 300]
    with pytest.raises(ca.InputError, match=r"one value of table\.csv or several"):
        ca.read_scratches(german, where="dose=0,3")


@pytest.mark.parametrize("unit", ["µM", "μM", "uM", "nM", "mM"])
def test_a_concentration_is_no_length(unit):
    with pytest.raises(ca.InputError, match="wrong unit"):
        ca.Disc(radius=f"10 {unit}")
    assert ca.to_number(f"1 {unit}", "nM", "dose") == {"n": 1, "m": 1e6}.get(unit[0], 1000)
    assert ca.to_number(f"1 {unit}²", unit.lower() + "2", "area") == 1
