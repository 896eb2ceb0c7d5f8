"""Plates: folders of wells, and their layouts."""

import contextlib
import random
import warnings

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook
from reference import DATA

import cellca_jax as ca
from cellca_jax.data.tables.spelling.wells import wells_in
from cellca_jax.data.tables.treatments import treatments_of

pytestmark = pytest.mark.filterwarnings("ignore::cellca_jax.CellcaWarning")
REAL = DATA / "pyscratch_plate"
REAL_OPTIONS = {"layout": REAL / "layout_20210423.csv", "pixel_size": 1.612}
WELLS = {"A1": "DMSO", "A2": "drug A 0,5 µM", "B1": "DMSO", "B2": "drug A 5 µM"}
JUMBLES = 150
LIST = "Well;Treatment\n" + "".join(f"{well};{label}\n" for well, label in WELLS.items())
LAYOUTS = {
    "list": LIST,
    "padded wells": LIST.replace("A1;", "a01;").replace("B2;", "Well B02;"),
    "a title and empty wells": f"Plate of 3 March;\n;\n{LIST}C1;\nC2;-\n",
    "rows and columns": "Row\tCol\tTreatment\n" + "".join(f"{w[0]}\t{w[1]}\t{t}\n" for w, t in WELLS.items()),
    "numbered rows": "Row;Column;Treatment\n"
    + "".join(f"{ord(w[0]) - 64};{w[1]};{t}\n" for w, t in WELLS.items()),
    "from R": '"","Well","Treatment"\n'
    + "".join(f'"{i}","{w}","{t}"\n' for i, (w, t) in enumerate(WELLS.items())),
    "grid": ";1;2;3\nA;DMSO;drug A 0,5 µM;\n;;;\nB;DMSO;drug A 5 µM;\nC;;;\n",
    "named grid": 'Treatment,1,2\nA,DMSO,"drug A 0,5 µM"\nB,DMSO,drug A 5 µM\n',
    "grid in the midst": "\n\tTreatment\n\t\t01\t02\n\tA\tDMSO\tdrug A 0,5 µM\n\tB\tDMSO\tdrug A 5 µM\n",
}


def widths(speed):
    return [400 - speed * hour for hour in range(6)]


def write_well(path, values):
    path.write_text(
        "Time (h),Wound width (µm)\n" + "".join(f"{h},{w}\n" for h, w in enumerate(values)), "utf-8"
    )


@pytest.fixture
def plate(tmp_path):
    (folder := tmp_path / "plate").mkdir()
    for speed, well in enumerate(WELLS, 10):
        write_well(folder / f"P1_{well}_wound.csv", widths(speed))
    (folder / "layout.csv").write_text(LIST, "utf-8")
    return folder


def read(plate, **options):
    return ca.read_scratches(plate, **{"layout": plate / "layout.csv"} | options)


def warned(*source, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = ca.inspect(*source, **options)
    assert [str(one.message) for one in caught] == list(found.warnings)
    return " ".join(found.warnings)


@pytest.mark.parametrize("form", LAYOUTS)
def test_every_form_of_a_layout_gives_the_same_plate(form, plate):
    (plate / "layout.csv").write_text(LAYOUTS[form], "utf-8")
    found = read(plate)
    assert found.grouping.labels["Treatment"] == WELLS
    assert found.grouping.conditions == ("Treatment",)
    assert found.value[found.tissue == "B1"].tolist() == widths(12)
    assert not found.warnings


def test_grids_below_each_other_and_on_sheets_are_columns(tmp_path):
    grids = {"Cell": [["PC3", "HeLa"]], "Dose (µM)": [[0, 0.5]]}
    book, text = Workbook(), ""
    for name, rows in grids.items():
        sheet = book.create_sheet(name)
        for row in ([None, 1, 2], ["A", *rows[0]]):
            sheet.append(row)
        text += f"{name},1,2\nA,{rows[0][0]},{rows[0][1]}\n\n"
    book.save(tmp_path / "layout.xlsx")
    (tmp_path / "layout.csv").write_text(text, "utf-8")
    wanted = {"Well": ["A1", "A2"], "Cell": ["PC3", "HeLa"], "Dose (µM)": ["0", "0.5"]}
    for name in ("layout.xlsx", "layout.csv"):
        assert ca.read_layout(tmp_path / name).to_dict("list") == wanted


def test_the_layout_of_a_large_plate_is_read_whole():
    wells = [f"{row}{column}" for row in "ABCDEFGHIJKLMNOP" for column in range(1, 25)]
    layout = pd.DataFrame({"Plate": np.repeat([1, 2], 384), "Well": wells * 2, "Dose": np.arange(768) / 4})
    assert ca.read_layout(layout).Dose.astype(float).tolist() == layout.Dose.tolist()


@pytest.mark.parametrize("shape", ["a column of wells", "a column for each well"])
def test_one_table_of_all_wells_takes_a_layout_too(shape, plate):
    by_well = pd.DataFrame({well: widths(speed) for speed, well in enumerate(WELLS, 10)})
    table = by_well.assign(**{"Time (h)": range(6)})
    options = {"value_unit": "um"}
    if shape == "a column of wells":
        table, options = table.melt("Time (h)", var_name="Well", value_name="Wound width (µm)"), {}
    else:
        table = table.rename(columns={well: f"Wound width {well}" for well in WELLS})
    found = ca.read_scratches(table, layout=plate / "layout.csv", where="Treatment=DMSO", **options)
    assert [found.grouping.labels["Well"][name] for name in found.tissue] == ["A1"] * 6 + ["B1"] * 6
    assert found.value.tolist() == widths(10) + widths(12)


def test_labels_that_differ_by_a_slip_or_from_the_tables_own_are_named(plate):
    (plate / "layout.csv").write_text(LIST.replace("B1;DMSO", "B1;dmso").replace("0,5 µM", "5uM"), "utf-8")
    said = warned(plate, layout=plate / "layout.csv")
    assert "'DMSO', 'dmso'" in said and "'drug A 5uM', 'drug A 5 µM'" in said
    table = pd.DataFrame({"Well": np.repeat(["A1", "A2"], 6), "Treatment": np.repeat(["DMSO", "EGF"], 6)})
    table = table.assign(time_h=[*range(6)] * 2, wound_width_um=widths(1) + widths(2))
    with pytest.raises(ca.InputError, match="disagree on the wells' Treatment"):
        ca.read_scratches(table, layout=plate / "layout.csv")


def test_a_layout_may_name_files(plate):
    (plate / "P1_A1_wound.csv").rename(plate / "first.csv")
    (plate / "layout.csv").write_text("File,Drug\nC:\\data\\first.csv,none\nP1_B2_wound,some\n")
    found = read(plate)
    assert found.grouping.labels["Drug"] == {"first.csv": "none", "P1_B2_wound": "some"}
    assert "P1_A2_wound.csv" in found.warnings[0]


def test_a_file_of_profiles_for_each_well_is_a_plate(plate):
    for level, well in enumerate(WELLS, 1):
        rows = "".join(f"{day},{x},{level * x}\n" for day in (0, 1, 2) for x in (25, 75, 125))
        (plate / f"P1_{well}_wound.csv").write_text(f"time_d,x_um,density_per_mm2\n{rows}")
    found = read(plate, until=1, where="well=B2")
    assert found.value.tolist() == [100, 300, 500] * 2
    assert found.grouping.labels["Treatment"] == {"B2": WELLS["B2"]}


@pytest.mark.parametrize(
    ("name", "wells"),
    [
        ("A1_data", ["A1"]),
        ("PC3_b03", ["B3"]),
        ("WellC12_d1", ["C12"]),
        ("r02c11f01", ["B11"]),
        ("D04f00", ["D4"]),
        ("layout_20210423", []),
        ("MCF10A", []),
        ("A25", []),
    ],
)
def test_wells_are_found_in_names(name, wells):
    assert wells_in(name) == wells


@pytest.mark.parametrize(
    ("layout", "said"),
    [
        (LIST + "A1;other\n", "A1 more than once"),
        (LIST + "Z9;other\n", "'Z9' where the others have their well"),
        ("Well;Treatment\nH1;x\nH2;y\n", "is named after one of 'H1', 'H2'"),
        (";1;2\nA;x;y\n\n;1;2\nA;u;v\n", "2 grids"),
        (";1;2;;;1;2\nA;x;y;;A;u;v\n", "another grid beside it"),
        ("A1;DMSO\nA2;drug\n", "no layout of a plate"),
        ("Plate,3,,\nWell,Cell,Drug,Dose\nA1,a,b,c\n", "no layout of a plate"),
        ("Time,Area\n0,1\n1,2\n", "no layout of a plate"),
    ],
)
def test_a_layout_that_could_mislead_is_refused(layout, said, plate):
    (plate / "layout.csv").write_text(layout, "utf-8")
    with pytest.raises(ca.InputError, match=said):
        read(plate)


def test_a_jumble_of_labels_is_read_as_a_layout_or_refused(plate):
    words = [
        "",
        "",
        "",
        "Well",
        "Row",
        "Col",
        "File",
        "Dose",
        "A",
        "B",
        "1",
        "2",
        "A1",
        "b02",
        "²",
        "-",
        "# x",
    ]
    draw, read = random.Random(0), 0
    for _ in range(JUMBLES):
        width = draw.randint(1, 4)
        rows = [line.split(";") for line in draw.choice([LIST, LAYOUTS["grid"], ""]).splitlines()]
        rows += [draw.choices(words, k=width) for _ in range(draw.randint(0, 2) if rows else 4)]
        for row in draw.choices(rows, k=draw.randint(0, 4)):
            row[(at := draw.randint(0, len(row))) : at + draw.randint(0, 1)] = [draw.choice(words)]
        (plate / "layout.csv").write_text("\n".join(map(";".join, rows)), "utf-8")
        with contextlib.suppress(ca.InputError):
            read += len(ca.read_layout(plate / "layout.csv")) > 0
            ca.inspect(plate, layout=plate / "layout.csv").curves()
    assert read > JUMBLES / 10


def test_two_files_of_one_well_and_a_forgotten_layout_are_refused(plate):
    with pytest.raises(ca.InputError, match="Give it as --layout"):
        ca.read_scratches(plate)
    write_well(plate / "P1_A1_again.csv", widths(1))
    with pytest.raises(ca.InputError, match="are both of A1"):
        read(plate)


@pytest.mark.parametrize("form", ["list", "grid"])
def test_a_layout_that_is_inspected_alone_is_named_as_one(form, plate):
    (plate / "layout.csv").write_text(LAYOUTS[form], "utf-8")
    with pytest.raises(ca.InputError, match="is a plate's layout"):
        ca.inspect(plate / "layout.csv")
    (plate / "layout.csv").write_text("Well,Hue,Tone\nA1,1,2\nA2,3,4\n", "utf-8")
    with pytest.raises(ca.InputError, match="--area-column"):
        ca.inspect(plate / "layout.csv")


def test_conditions_of_a_layout_are_not_pooled_unasked(plate):
    for well in WELLS:
        (plate / f"P1_{well}_wound.csv").write_text(
            "Time (d),Colony area (µm²)\n0,100\n1,200\n2,400\n", "utf-8"
        )
    with pytest.raises(ca.InputError, match="3 groups in 'Treatment'"):
        ca.read_curve(plate, layout=plate / "layout.csv")
    assert set(ca.read_curve(plate, layout=plate / "layout.csv", where="Treatment=DMSO").series) == {
        "A1",
        "B1",
    }


def test_until_cuts_the_curves_and_says_when_it_cannot(plate):
    assert read(plate, until="3h").time.max() == 3 / 24
    with pytest.warns(ca.CellcaWarning, match="--until 12 has no effect"):
        read(plate, until=12)
    with pytest.raises(ca.InputError, match="leaves under two times"):
        read(plate, until="10 min")


def test_the_real_plate_is_read_with_its_three_warnings():
    said = warned(REAL, **REAL_OPTIONS, where="Cell=PC3", until="12h")
    assert "A2, A3, B1, B2, B3, C1, C2, D1, D2, D3." in said
    assert "A4 and A5 are identical" in said
    assert "opens again in D6 after 28.2 h." in said
    tidy = ca.inspect(REAL, **REAL_OPTIONS, where="Cell=PC3", until="12h").tidy()
    own = pd.read_csv(REAL / "C6_data.csv", sep="\t").head(49)
    np.testing.assert_allclose(tidy[tidy.Well == "C6"].iloc[:, 1], own["Area (pixel^2)"] * 1.612**2)
    assert tidy.groupby("Treatment").Well.nunique().sum() == 12


def test_noise_and_a_first_widening_are_no_reopening(plate):
    rng, hours = np.random.default_rng(1), np.arange(48)
    for well in WELLS:
        closing = np.minimum(400 + 30 * hours, 600 - 20 * hours).clip(min=0)
        write_well(plate / f"P1_{well}_wound.csv", np.abs(closing + 20 * rng.standard_normal(48)))
    assert not warned(plate, layout=plate / "layout.csv")
    write_well(plate / "P1_B2_wound.csv", np.abs(400 - 16 * hours))
    assert "opens again in B2 after 2" in warned(plate, layout=plate / "layout.csv")


def test_inspect_draws_a_plate_and_its_tidy_table_reads_back(plate, cellca, tmp_path):
    cellca(f"inspect {plate} --layout {plate / 'layout.csv'} --csv tidy.csv")
    assert (tmp_path / "results" / "wells.png").is_file()
    again, first = ca.read_scratches("tidy.csv"), read(plate)
    assert again.value.tolist() == first.value.tolist()
    assert again.grouping.conditions == first.grouping.conditions
    figure = ca.plots.wells_overview(ca.inspect(plate, layout=plate / "layout.csv"))
    assert [ax.get_title() for ax in figure.axes] == ["DMSO", "drug A 0,5 µM", "drug A 5 µM"]
    assert [line.get_ydata().tolist() for line in figure.axes[0].lines] == [widths(10), widths(12)]


def test_inspect_knows_tracks():
    found = ca.inspect(DATA / "synthetic_tracks.csv")
    assert found.kinds == ("tracks",)
    own = pd.read_csv(DATA / "synthetic_tracks.csv")
    assert found.table.cells.tolist() == [own.track.nunique()]
    assert ca.inspect(found.tidy()).notes[-1] == found.notes[-1]
    np.testing.assert_allclose(np.sort(found.tidy().x_um), np.sort(own.x_um))


def test_groups_go_by_substance_and_dose_behind_their_control():
    order = [
        "DMSO 0.1%",
        "b 500 nM",
        "b 2 uM",
        "b_10µM",
        "EGF 5 ng/mL",
        "EGF 0.1 µg/mL",
        "b 2 µM + EGF 5 ng/mL",
    ]
    found = treatments_of(["Treatment"], {label: [label] for label in order[::-1]})
    assert [one.group for one in found] == order
    assert [one[2:] for one in found[1:6]] == [
        ("b", 0.5, "µM"),
        ("b", 2, "µM"),
        ("b", 10, "µM"),
        ("EGF", 5, "ng/mL"),
        ("EGF", 100, "ng/mL"),
    ]


def test_each_cell_line_has_its_own_control():
    labels = {f"{line}/{dose}": [line, dose] for line in ("WT", "KO") for dose in ("10", "0", "1")}
    found = treatments_of(["Line", "Dose (µM)"], labels)
    assert [one[:2] for one in found] == [
        ("WT/0", "WT/0"),
        ("WT/1", "WT/0"),
        ("WT/10", "WT/0"),
        ("KO/0", "WT/0"),
        ("KO/1", "KO/0"),
        ("KO/10", "KO/0"),
    ]
    assert {one.control for one in treatments_of(["Line", "Dose"], labels, "KO/1")} == {"KO/1"}
