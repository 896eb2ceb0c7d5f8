"""For each kind of misread, more ways to write it. Each is read right, or refused with its cause."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pint
import pytest
from reading import assert_reads_as

import cellca_jax as ca
from cellca_jax.data.tables import read_points
from cellca_jax.data.units import conversion_factor
from cellca_jax.model.point import Names

TIMES, AREAS = [0, 0.5, 1.5], [18000, 41000, 98000]
CURVE = {"time_d": TIMES, "area_um2": AREAS}
UM2 = {"area_unit": "um2"}


@pytest.fixture
def file(tmp_path):
    """Rows are separated by " | "."""

    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def rows(header, *columns, separator=","):
    return " | ".join([header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))])


def several(labels, factors=(1, 1.1, 1.2)):
    areas = np.concatenate([np.multiply(AREAS, factor) for factor in factors[: len(labels)]])
    return {"time_d": TIMES * len(labels), "area_um2": areas, "series": np.repeat(labels, 3)}


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", ["0:00:00", "12:00:00", '"1 day, 12:00:00"']),
        ("time", ["0:00:00", "12:00:00", "36:00:00"]),
        ("time", ["00:00:00", "12:00:00", "1.12:00:00"]),
        ("time", ["P0DT0H0M0S", "P0DT12H0M0S", "P1DT11H60M0S"]),
        ("time", ["00d00h00m", "00d12h00m", "01d12h00m"]),
        ("time", ["0", "11 h 60 min", "1 d 12 h"]),
        ("time", ["t0", "720 min", "day 1.5"]),
        ("Time (d)", ["0 days 00:00:00", "0 days 12:00:00", "1 days 12:00:00"]),
        ("Time (h)", [0, "720 min", 36]),
        ("Time [h]", ["0:00", "12:00", "36:00"]),
        ("Time (mm:ss)", ["0:00", "720:00", "2160:00"]),
        ("Time (dd:hh:mm)", ["00:00:00", "00:12:00", "01:12:00"]),
        ("Time (10^3 s)", [0, 43.2, 129.6]),
        ("Time x1000 (s)", [0, 43.2, 129.6]),
        ("Hours after seeding", [0, 12, 36]),
        ("time_h_since_start", [0, 12, 36]),
        ("Time/h", [0, 12, 36]),
        ("Age (h)", [0, 12, 36]),
        ("Timestamp (s)", [1_700_000_000, 1_700_043_200, 1_700_129_600]),
        ("Date", ["2024-02-28 18:00", "2024-02-29 06:00", "2024-03-01 06:00"]),
        ("Date Time", ["2/28/2024 6:00 PM", "2/29/2024 6:00 AM", "3/1/2024 6:00 AM"]),
        ("Date", ["01.03.2024 18:00", "02.03.2024 06:00", "03.03.2024 06:00"]),
        ("Date", ["1 Mar 2024 18:00", "2 Mar 2024 06:00", "3 Mar 2024 06:00"]),
        ("Date,Time", ["28/02/2024,18:00", "29/02/2024,06:00", "01/03/2024,06:00"]),
        ("Time,Date", ["6:00 PM,2024-03-01", "6:00 AM,2024-03-02", "6:00 AM,2024-03-03"]),
        ("Day,Time", ["1,18:00", "2,06:00", "3,06:00"]),
        ("Date,Time", ["45352,18:00", "45353,06:00", "45354,06:00"]),
        ("Day,Hours,Minutes", ["0,0,0", "0,11,59.99999999", "1,12,0"]),
        ("Day,Hour", ["0,0", "0,12", "1,12"]),
        ("Day,Time (h)", ["0,0", "0.5,12", "1.5,36"]),
        ("Frame,Time (h)", ["1,0", "2,12", "3,36"]),
        ("Day,Time (h)", ["Monday,0", "Monday,12", "Tuesday,36"]),
        ("Exposure time (ms),Time (h)", ["10,0", "20,12", "30,36"]),
    ],
    ids=str,
)
def test_a_time_is_read_whole(header, times, file, tmp_path):
    assert_reads_as(file(rows(f"{header},area_um2", times, AREAS)), CURVE, tmp_path)


@pytest.mark.parametrize(
    ("header", "scale"),
    [
        ("Area (×10³ µm²)", 1e3),
        ("Area × 10³ (µm²)", 1e3),
        ("Area [10⁴ µm²]", 1e4),
        ("Area (µm² x 1000)", 1e3),
        ("Area (1000 µm²)", 1e3),
        ("Area (1e3 um2)", 1e3),
        ("Area (10^-3 mm²)", 1e3),
        ("Area (x10^-2 mm^2)", 1e4),
        ("Area (thousands of µm²)", 1e3),
        ("Area in thousands (µm²)", 1e3),
        ("Area (µm²) (x1000)", 1e3),
        ("Area/1000 (µm²)", 1e3),
        ("Area / 10^3 µm²", 1e3),
        ("area_1e3_um2", 1e3),
        ("area_x1000_um2", 1e3),
        ("Area (mm²) - Mean per Well", 1e6),
        ("area_mm2_mean", 1e6),
        ("Area (sq. mm)", 1e6),
        ("Area / mm²", 1e6),
        ("Area..mm2.", 1e6),
        ("Area (µm²/Well)", 1),
        ("Area 10x (µm²)", 1),
        ("Colony 10 µm²", 1),
        ("Area (Âµm²)", 1),
    ],
)
def test_a_header_is_read_whole(header, scale, file, tmp_path):
    assert_reads_as(file(rows(f"time_d,{header}", TIMES, np.divide(AREAS, scale))), CURVE, tmp_path)


@pytest.mark.parametrize(
    "header",
    [
        "log10 Area (µm²)",
        "Area (log µm²)",
        "ln(Area [µm²])",
        "log_area_um2",
        "sqrt(Area) (µm²)",
        "Area (µm²) normalized",
        "Area (% of day 0)",
        "Area fold change",
        "Δ Area (µm²)",
        "Area/A0",
        "Area (µm²/h)",
        "Area (µm²) per day",
        "Area x 10^-3 (µm²)",
        "Area x100 (µm²)",
        "Area (103 µm²)",
        "Area (2.5 µm²)",
        "Area (k µm²)",
        "Area (µm³)",
        "Size (µm)",
        "Area (px)",
    ],
)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_header_with_something_left_over_is_not_used(header, is_named, file):
    options = {"area_column": header} if is_named else {}
    with pytest.raises(ca.InputError, match=r"Area|area|Size"):
        ca.read_curve(file(rows(f"time_d,{header}", TIMES, AREAS)), **UM2, **options)


MORE, MOST = np.multiply(AREAS, 1.1).round(), np.multiply(AREAS, 1.2).round()
SD = [900, 2000, 5000]
WITH_SD = CURVE | {"sd": SD}
LAYOUTS = {
    "units in cells": (
        rows("time,area", ["0 h", "12 h", "36 h"], ["18000 µm²", "0.041 mm²", "9.8e4um2"]),
        CURVE,
    ),
    "powers in cells": (rows("time_d,area_um2", TIMES, ["1.8 × 10^4", "4.1x10⁴", "98000"]), CURVE),
    "a unit per row": (
        rows("time_d,Area,Unit", TIMES, [18000, 0.041, 0.098], ["um^2", "mm^2", "mm^2"]),
        CURVE,
    ),
    "a scale in the unit row": (rows("Time,Area | d,10^3 µm²", TIMES, [18, 41, 98]), CURVE),
    "a unit in the title": (rows("Colony area (mm²) |  | time_d,Area", TIMES, [0.018, 0.041, 0.098]), CURVE),
    "Imaris values": (rows("Area | ==== | Value,Unit,Time [d]", AREAS, ["um^2"] * 3, TIMES), CURVE),
    "savetxt, with commas": (rows("# time_d,area_um2", TIMES, AREAS, separator=" "), CURVE),
    "savetxt, with brackets": (rows("# Time (d)  Area (um2)", TIMES, AREAS, separator="  "), CURVE),
    "savetxt, with spaces": (rows("# time_d area_um2", TIMES, AREAS), CURVE),
    "R's row names": (rows("time_d area_um2", [1, 2, 3], TIMES, AREAS, separator=" "), CURVE),
    "+/-": (rows("time_d,area_um2", TIMES, ["18000 +/- 900", "41000+-2000", "98000±5000"]), WITH_SD),
    "± with commas": (
        rows(
            "time_d;Area (mm²)",
            ["0", "0,5", "1,5"],
            ["0,018 ± 0,0009", "0,041 ± 0,002", "0,098 ± 0,005"],
            separator=";",
        ),
        WITH_SD,
    ),
    "± SEM": (
        rows('time_d,"Area (µm², mean ± SEM, n=4)"', TIMES, ["18000 ± 450", "41000 ± 1000", "98000 ± 2500"]),
        WITH_SD | {"n": 4},
    ),
    "SEM and N": (rows("Day,Area (µm²),SEM,N", TIMES, AREAS, np.divide(SD, 2), [4] * 3), WITH_SD | {"n": 4}),
    "a scaled SD": (rows("Day,Area (10^3 µm²),SD", TIMES, [18, 41, 98], [0.9, 2, 5]), WITH_SD),
    "Prism's means": (rows("Day,Area (µm²),, | ,Mean,SD,N", TIMES, AREAS, SD, [3] * 3), WITH_SD | {"n": 3}),
    "pandas' agg": (
        rows("time_d,area_um2_mean,area_um2_std,area_um2_count", TIMES, AREAS, SD, [3] * 3),
        WITH_SD | {"n": 3},
    ),
    "our summary": (
        rows(
            "time_d,replicas,colony_area_um2_mean,colony_area_um2_sd,cell_count_mean,cell_count_sd",
            TIMES,
            [5] * 3,
            AREAS,
            SD,
            [18, 40, 90],
            [1, 2, 3],
        ),
        WITH_SD | {"n": 5},
    ),
    "ImageJ's StdDev is of intensities": (
        rows("time_d,Area (µm²),Mean,StdDev", TIMES, AREAS, [7, 8, 9], [1, 2, 1]),
        CURVE,
    ),
    "N counts cells": (
        rows("time_d,Area (µm²),N", TIMES, AREAS, [18, 41, 98]),
        CURVE | {"count": [18, 41, 98]},
    ),
    "the SD of something else": (
        rows("time_d,Area (µm²),Count,Count SD", TIMES, AREAS, [18, 41, 98], "123"),
        CURVE,
    ),
    "a count that grows is no n": (
        rows("time_d,Area (µm²),SD,Count", TIMES, AREAS, SD, [18, 41, 98]),
        WITH_SD,
    ),
    "a mean without an error": (rows("time_d,Mean area (µm²),N", TIMES, AREAS, "333"), CURVE | {"n": 3}),
    "numbered": (rows("Day,Area 1 (µm²),Area 2 (µm²)", TIMES, AREAS, MORE), several(["1", "2"])),
    "numbered by pandas": (rows("Day,Area (µm²),Area (µm²).1", TIMES, AREAS, MORE), several(["1", "2"])),
    "unnamed by pandas": (rows("Day,Area (µm²),Unnamed: 2", TIMES, AREAS, MORE), several(["1", "2"])),
    "only the first is named": (
        rows("Day,Area (µm²),Rep 2,Rep 3", TIMES, AREAS, MORE, MOST),
        several(["1", "2", "3"]),
    ),
    "a spanning title": (rows(",Area (µm²), | Day,A1,B1", TIMES, AREAS, MORE), several(["A1", "B1"])),
    "with their mean": (
        rows("Day,area_1_um2,area_2_um2,mean_area_um2,SD", TIMES, AREAS, MORE, np.multiply(AREAS, 1.05), SD),
        several(["1", "2"]),
    ),
    "colonies": (
        rows("Day,Colony 1 (µm²),Colony 2 (µm²)", TIMES, AREAS, MORE),
        several(["Colony 1", "Colony 2"]),
    ),
    "wells under a title": (
        rows("Metric: Area (µm²/Well) | Day,D2,D3", TIMES, AREAS, MORE),
        several(["D2", "D3"]),
    ),
    "side by side": (
        rows("Day,Area (µm²),Day,Area (µm²)", TIMES, AREAS, [1, 2, 3], MORE),
        several(["1", "2"]) | {"time_d": [*TIMES, 1, 2, 3]},
    ),
    "long": (rows("Colony,Day,Area (µm²)", "aaabbb", TIMES * 2, [*AREAS, *MORE]), several(["a", "b"])),
    "merged labels": (
        rows("Colony,Day,Area (µm²)", ["a", "", "", "b", "", ""], TIMES * 2, [*AREAS, *MORE]),
        several(["a", "b"]),
    ),
    "a formula as a label": (
        rows("Colony,Day,Area (µm²)", ["=1+1"] * 3 + ["@a"] * 3, TIMES * 2, [*AREAS, *MORE]),
        several(["=1+1", "@a"]),
    ),
    "a column per time": (
        rows("Well,0 h (µm²),12 h,Day 1.5", ["A1", "A2"], *zip(AREAS, MORE, strict=True)),
        several(["A1", "A2"]),
    ),
    "bare times": (
        rows("Area (µm²) | Time (h) | Colony,0,12,36", "12", *zip(AREAS, MORE, strict=True)),
        several(["1", "2"]),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_curve_in_any_layout(name, file, tmp_path):
    text, expected = LAYOUTS[name]
    assert_reads_as(file(text), expected, tmp_path)
    assert sorted(ca.read_curve(file(text)).value) == pytest.approx(sorted(expected["area_um2"]))


def test_one_condition_is_picked_from_prisms_grouped_tables(file, tmp_path):
    options = {"where": "series=Drug", **UM2}
    replicates = file(rows("Day,Control,,Drug,", TIMES, MOST, MOST + 1, AREAS, MORE))
    assert_reads_as(replicates, several(["Drug 1", "Drug 2"]), tmp_path, **options)
    means = file(
        rows("Day,Control,,,Drug,, | ,Mean,SD,N,Mean,SD,N", TIMES, MORE, "111", "333", AREAS, SD, "444")
    )
    assert_reads_as(means, WITH_SD | {"n": 4}, tmp_path, **options)
    assert_reads_as(
        file(rows("time_d,mean,std,count", TIMES, AREAS, SD, "444")), WITH_SD | {"n": 4}, tmp_path, **UM2
    )


def test_a_label_is_never_a_formula(file, tmp_path):
    ca.inspect(file(LAYOUTS["a formula as a label"][0]), csv=tmp_path / "out.csv")
    assert set(pd.read_csv(tmp_path / "out.csv").series) == {"'=1+1", "'@a"}


def test_a_file_per_colony(file, tmp_path):
    paths = [file(rows("Day,area_um2", TIMES, areas), f"c{n}.csv") for n, areas in enumerate([AREAS, MORE])]
    assert_reads_as(paths, several(["c0", "c1"]), tmp_path)
    with pytest.raises(ca.InputError, match="different conditions"):
        ca.read_curve(
            [file(rows("Day,area_um2", TIMES, AREAS), name) for name in ("control.csv", "drug.csv")]
        )


def test_durations_of_pandas_and_excel(tmp_path):
    assert_reads_as(pd.DataFrame({"time": pd.to_timedelta(TIMES, "D"), "area_um2": AREAS}), CURVE, tmp_path)
    book = openpyxl.Workbook()
    book.active.append(["Time", "Area (µm²)"])
    for time, area in zip(TIMES, AREAS, strict=True):
        book.active.append([datetime.timedelta(time), area])
    assert book.active["A4"].number_format == "[hh]:mm:ss"
    book.save(tmp_path / "book.xlsx")
    assert_reads_as(tmp_path / "book.xlsx", CURVE, tmp_path)


CELLS = {"time_d": [0, 0, 0, 0.5, 0.5, 0.5], "area_um2": [410, 391, 457, 303, 288, 212]}
FIRST, LATER = CELLS["area_um2"][:3], CELLS["area_um2"][3:]
BINS = {"time_d": 0, "area_um2": [150, 250, 350], "count": [5, 9, 2]}
SIZES = {
    "t = 0": (rows("t = 0,t = 12 h", FIRST, LATER), CELLS),
    "below settings": (rows("Operator,A. B. | Objective,Plan Apo |  | t0,12 h", FIRST, LATER), CELLS),
    "units twice": (rows("time_d,area_um2 | d,µm²", *CELLS.values()), CELLS),
    "a bare zero": (rows("0,12h", FIRST, LATER), CELLS),
    "names around the time": (rows("Cell,Area_0h,Area_12h,Perimeter_0h", "123", FIRST, LATER, "789"), CELLS),
    "clocks as headers": (rows("0 days 00:00:00,0 days 12:00:00", FIRST, LATER), CELLS),
    "a time atop each block": (rows("Time (h),Area", [0, "", "", 12, "", ""], CELLS["area_um2"]), CELLS),
    "seconds apart": (rows("Time (s),Area", [0, 2, 4, 43200, 43203, 43205], CELLS["area_um2"]), CELLS),
    "a region's number": (rows("time_d,Area,Cell area", CELLS["time_d"], "123123", CELLS["area_um2"]), CELLS),
    "sorted cells with neighbours": (
        rows("time_d,Area,n", CELLS["time_d"], [391, 410, 457, 212, 288, 303], "565746"),
        CELLS,
    ),
    "a class of each cell": (rows("time_d,Area,Type", CELLS["time_d"], CELLS["area_um2"], "xyxyxy"), CELLS),
    "a file per time": (rows("time_d,Area,Series", CELLS["time_d"], CELLS["area_um2"], "111222"), CELLS),
    "bins": (rows("time_d,Area,count", "000", [350, 250, 150], [2, 9, 5]), BINS),
    "edges": (
        rows("time_d,bin_start,bin_end,count", "000", [100, 200, 300], [200, 300, 400], [5, 9, 2]),
        BINS,
    ),
    "uneven edges": (
        rows("time_d,bin_start,bin_end,count", "000", [0, 200, 300], [200, 300, 700], [5, 9, 2]),
        {"time_d": 0, "bin_start_um2": [0, 200, 300], "bin_end_um2": [200, 300, 700], "count": [5, 9, 2]},
    ),
}


@pytest.mark.parametrize("name", SIZES)
def test_sizes_in_any_layout(name, file, tmp_path):
    text, expected = SIZES[name]
    assert_reads_as(file(text), expected, tmp_path, **UM2)
    assert ca.read_sizes(file(text), **UM2).time.tolist() == np.unique(expected["time_d"]).tolist()


def curve(header, *columns):
    return ca.read_curve, rows(header, *columns)


def sizes(header, *columns):
    return ca.read_sizes, rows(header, *columns)


REFUSALS = [
    (curve("time,area", ["0:30", "12:30", "14:00"], AREAS), "hours or minutes"),
    (curve("time,area", ["09:00:00", "17:00:00", "01:00:00"], AREAS), "midnight"),
    (curve("Date,area", ["1/3/2024", "2/3/2024", "3/3/2024"], AREAS), "--date-order"),
    (curve("time,area", ["start", "12 h", "24 h"], AREAS), "'start'.*row 2"),
    (curve("time,area", [6, "12 h", "24 h"], AREAS), "--time-unit"),
    (curve("time,area", ["0 h", "12 h later", "24 h"], AREAS), "'12 h later'"),
    (curve("time,area", ["0-6 h", "6-12 h", "12-24 h"], AREAS), "'0-6 h'"),
    (curve("Time (10 min),area", "012", AREAS), "a time"),
    (curve("Time (log h),area", "012", AREAS), "'log'"),
    (curve("time_d,area", TIMES, ["18k", "41k", "98k"]), "'18k'"),
    (curve("time_d,area", TIMES, ["18000 (900)", "41000 (2000)", "98000 (5000)"]), r"'18000 \(900\)'"),
    (curve("time_d,area", TIMES, [18000, "<41000", 98000]), "'<41000'"),
    (curve("time_d,area", TIMES, [18000, "41000 px", 98000]), "pixel"),
    (curve("time_d,area,Unit", TIMES, AREAS, ["um^3"] * 3), "µm³"),
    (curve("time_d,area,,", TIMES, AREAS, SD, "333"), "unlike"),
    (curve("time_d,area,Blebbistatin", TIMES, AREAS, [18500, 24000, 30000]), "'Blebbistatin' looks like"),
    (curve("time_d,area,SD,n", TIMES, AREAS, SD, [3, 2.5, 3]), "does not count colonies"),
    (curve("time_d,control,drug", TIMES, AREAS, MORE), "--where series=control"),
    (curve("time_d,Area WT,Area KO", TIMES, AREAS, MORE), "--where series=WT"),
    (curve("time_d,0 µM,10 µM", TIMES, AREAS, MORE), "--where 'series=0 µM'"),
    (curve("time_d,EGF 0,EGF 10", TIMES, AREAS, MORE), "--pool"),
    (curve(",control,,drug, | time_d,1,2,1,2", TIMES, AREAS, MORE, MOST, SD), "--pool"),
    (curve("EGF,time_d,area", "000555", TIMES * 2, [*AREAS, *MORE]), "--where EGF=0"),
    (
        curve("Well,time_d,area", ["A1"] * 3 + ["B1"] * 3, [*TIMES, 0.1, 0.6, 1.6], [*AREAS, *MORE]),
        "--where Well=A1",
    ),
    (curve("Genotype,Day 0,Day 1", ["a", "a", "b"], AREAS, MORE), "--where Genotype=a"),
    (curve("time_d,area | 0,5 | 1,6 | 2,7 | Drug, | time_d,area", TIMES, AREAS), "Another table.*row 5"),
    (curve("time_d,area | 0,5 | 1,6 | time_h,area", TIMES, AREAS), "Another table"),
    (sizes("time_d,area,Well", "0011" * 2, range(100, 900, 100), "AAAABBBB"), "--where Well=A"),
    (sizes("time_d,area,Replicate", "0011" * 2, range(100, 900, 100), "11112222"), "--where Replicate=1"),
    (sizes("time_d,area,Zelllinie", "0011" * 2, range(100, 900, 100), "xxxxzzzz"), "--where Zelllinie=x"),
    (
        sizes("time_d,area,Linie", "00001111", range(100, 900, 100), ["MDCK", "HeLa"] * 4),
        "--where Linie=MDCK",
    ),
    (sizes("time_d,area,Y27632 (µM)", "00001111", range(100, 900, 100), "05050505"), "--pool"),
    (sizes("time_d,area,Position", "0011" * 2, range(100, 900, 100), "11112222"), "--where Position=1"),
    (
        sizes("time_d,area,Row,Column", "0011" * 2, range(100, 900, 100), "22223333", "22222222"),
        "--where Row=2",
    ),
    (sizes("time_d,area,", "0011", [400, 410, 300, 290], [420, 430, 310, 280]), "--pool"),
    (sizes("time_d,Mean area,SD,n", TIMES, AREAS, SD, "333"), "holds means"),
    (sizes("start,12 h,24 h", FIRST, LATER, LATER), "'start' stands beside"),
    (sizes("6,12 h,24 h", FIRST, LATER, LATER), "'6' stands beside"),
    (sizes("Area,0 h,12 h", [150, 250, 350], "592", "861"), "'Area' stands beside"),
    (sizes("time_d,area", "001", FIRST, ["mm2"] * 3), "more fields"),
    (sizes("0 h,0 h,12 h,12 h", FIRST, LATER, FIRST, LATER), "--pool"),
    (sizes("# time_d area | 0.5 7 410 | 0.5 9 390 | 1.5 8", *[[]] * 2), "more fields"),
    (
        (ca.read_shares, rows("mother,daughter1,daughter2", "359", [17, 58, 31], [42, 23, 96])),
        "no clear pair",
    ),
    (sizes("D2,D3,D4", FIRST, LATER, LATER), "days or wells"),
    (sizes("time_d,area", "000111", "123123"), "only count up"),
    (sizes("time_d,area,count", "000", [151, 203, 420], "592"), "--count-column"),
    (
        sizes("id,time_d,z,area,perimeter | 1,0,3,400,70 | 2,0,410,71", "345", "111", "333", LATER, "789"),
        "row 3 has fewer",
    ),
    (
        (ca.read_shares, rows("mother,daughter1,daughter2", "123", [20, 22, 24], [21, 23, 25])),
        "no clear pair",
    ),
]


@pytest.mark.parametrize(("case", "message"), REFUSALS, ids=[text[:50] for (_, text), _ in REFUSALS])
def test_what_is_not_understood_is_refused(case, message, file):
    read, text = case
    with pytest.raises(ca.InputError, match=message):
        read(file(text), **({} if "Unit" in text else UM2))


def test_sizes_beside_the_daughters_numbers_are_their_areas(file):
    path = file(rows("parent,child_a,child_b,size_a,size_b", "12", [12, 14], [31, 55], [100, 90], [300, 90]))
    assert ca.read_shares(path).share.tolist() == [0.25, 0.5]


@pytest.mark.parametrize("header", ["Area 2D,Volume 3D", "area_2d,id", "Area,Sphericity 3D"])
def test_dimensions_are_not_days(header, file):
    assert ca.read_sizes(file(rows(header, FIRST, LATER), "12h.csv"), **UM2).time.tolist() == [0.5]


def test_where_picks_and_pool_pools(file):
    path = file(rows("time_d,area_um2,Well,Dose", "0011" * 2, range(100, 900, 100), "AAAABBBB", [0.5] * 8))

    def first_areas(**options):
        return ca.read_sizes(path, **options).samples[0].area.tolist()

    assert first_areas(where="well=b") == first_areas(where={"Well": "B", "Dose": "0.50"}) == [500, 600]
    assert (
        first_areas(pool=True) == first_areas(where=["Well=A", "Well=B"], pool=True) == [100, 200, 500, 600]
    )
    for where, message in (
        ("Well=C", "It has 'A', 'B'"),
        ("Wel=A", "Did you mean 'Well'"),
        ("Well", "COLUMN=VALUE"),
    ):
        with pytest.raises(ca.InputError, match=message):
            first_areas(where=where, pool=True)
    with pytest.raises(ca.InputError, match="2 groups"):
        first_areas(where="Well=A,B")


def test_files_at_one_time_and_groups_of_any_kind_need_pool(file):
    paths = [file(rows("area_um2", FIRST), name) for name in ("a_0h.csv", "b_0h.csv")]
    profiles = rows("Drug,time_d,radius_um,density_per_mm2", "aabb", "0000", "0505", "9897")
    cases = [(ca.read_sizes, paths), (ca.read_profiles, file(profiles, "p.csv"))]
    cases += [(ca.read_shares, file(rows("Drug,share", "aabb", [0.4, 0.5, 0.6, 0.5]), "s.csv"))]
    for read, source in cases:
        with pytest.raises(ca.InputError, match="--pool"):
            read(source)
        assert read(source, pool=True).notes


def test_a_tidy_file_has_no_made_up_unit_and_never_replaces_its_source(file, tmp_path):
    path = file(rows("time_d,area", TIMES, AREAS))
    with pytest.raises(ca.InputError, match="--area-unit"):
        ca.inspect(path, csv=tmp_path / "out.csv")
    with pytest.raises(ca.InputError, match="the file that was read"):
        ca.inspect(path, csv=path, **UM2)
    assert [one.name for one in tmp_path.iterdir()] == [path.name]


def test_other_kinds_read_back(file, tmp_path):
    profiles = rows("Disc,Time (h),r (mm),Density (10^3 cells/cm²)", "aabb", [12] * 4, [0, 0.1] * 2, "9897")
    expected = {
        "time_d": 0.5,
        "density_per_mm2": [90, 80, 90, 70],
        "radius_um": [0, 100] * 2,
        "series": list("aabb"),
    }
    assert_reads_as(file(profiles), expected, tmp_path)
    counts = rows("Day,Cell count,SD,n", TIMES, [18, 41, 98], "123", "444")
    assert_reads_as(file(counts), {"time_d": TIMES, "count": [18, 41, 98], "sd": [1, 2, 3], "n": 4}, tmp_path)
    density = rows("Day,Density (cells/1000 µm²)", TIMES, [1, 2, 4])
    assert_reads_as(file(density), {"time_d": TIMES, "density_per_mm2": [1000, 2000, 4000]}, tmp_path)
    wells = rows("Metric: Red Object Count (1/mm²) | Elapsed (h),A1", [0, 12, 36], [5, 6, 7])
    assert_reads_as(file(wells), {"time_d": TIMES, "density_per_mm2": [5, 6, 7]}, tmp_path)
    digitised = rows("0 h, | X,Y", [100, 170, 420], [1, 5, 2])
    assert_reads_as(
        file(digitised), {"time_d": 0, "area_um2": [100, 170, 420], "height": [1, 5, 2]}, tmp_path, **UM2
    )
    assert_reads_as(
        file(rows("area1,area2", [1.5, 3], [1.5, 1])),
        {"share": [0.5, 0.75]},
        tmp_path,
        daughter_columns="area1,area2",
    )


@pytest.mark.parametrize(
    "text",
    [
        "v_max_mm_per_d,alpha | 1.2,1.5 | 2.4,.9",
        "V max [mm/d];Alpha (1/d);Notes | 1,2;1,5;2nd try | ;; | 2,4;0,9;",
        ",v_max,alpha | ,µm/h,/h | 0,50,0.0625 | 1,100,0.0375",
        "point,v_max (10^3 um/d),alpha | 1,1.2,1.5 | 2,2.4,0.9",
        'v_max,alpha | "1,2 mm/d",1.5 | 100,0.9',
    ],
)
def test_points_in_any_spelling(text, file):
    assert read_points(file(text), Names(ca.Box)) == {"v_max": [50, 100], "alpha": [1.5, 0.9]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v_max (px/h),alpha | 1,2", "'px/h'"),
        ("v_max,alpha (cycles/d) | 1,2", "'cycles/d'"),
        ("v_max x10,alpha | 1,2", "'x10'"),
        ("log v_max,alpha | 1,2", "Did you mean 'v_max'"),
        ("v_max, | 1,2 | 3,4", "Column 2 .* no name"),
        ("v_max,alpha | 1,2 | 3,n/a", "row 3 .* lacks alpha"),
        ("v_max,alpha | #DIV/0!,2 | 3,4", "row 2 .* lacks v_max"),
        ("v_max,alpha | 1,2 | 3±1,4", "row 3"),
    ],
)
def test_points_that_are_not_understood(text, message, file):
    with pytest.raises(ca.InputError, match=message):
        read_points(file(text), Names(ca.Box))


def test_our_units_agree_with_pints_and_leave_out_its_others():
    registry = pint.UnitRegistry()
    for length in ("nm", "µm", "mm", "cm", "m"):
        assert conversion_factor(f"{length}²", "µm²") == pytest.approx(registry(f"{length}**2").m_as("µm**2"))
        for time in ("ms", "s", "min", "h", "d", "week"):
            speed = registry(f"{length}/{time}")
            assert ca.Parameters(v_max=speed / speed.m_as("µm/h")).v_max == pytest.approx(1)
    for values in ({"a0": "5 px^2"}, {"v_max": "5 px/h"}, {"gamma_max": "1 cycles/d"}, {"dt": "1 a"}):
        with pytest.raises(ca.InputError, match="wrong unit"):
            ca.Parameters(**values)
