"""A table that is written in any supported way reads back equal, or is refused."""

import contextlib
import csv
import datetime
import io
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading import assert_equal

import cellca_jax as ca
from cellca_jax.data.tables import read_points
from cellca_jax.model.point import Names

START = datetime.datetime(2024, 2, 27, 9, 30)
# A header, and how a number of minutes is written below it.
TIMES = {
    "time_d": lambda minutes: minutes / 1440,
    "Time (h)": lambda minutes: minutes / 60,
    "TIME [min]": lambda minutes: minutes,
    "Elapsed time in seconds": lambda minutes: 60 * minutes,
    "Time (10^3 s)": lambda minutes: 0.06 * minutes,
    "Time (hh:mm)": lambda minutes: f"{minutes // 60}:{minutes % 60:02}",
    "time": lambda minutes: str(pd.Timedelta(minutes=minutes)),
    "Time": lambda minutes: str(datetime.timedelta(minutes=minutes)),
    "t": lambda minutes: f"{minutes // 60} h {minutes % 60} min" if minutes else "0",
    "Timestamp": lambda minutes: (START + datetime.timedelta(minutes=minutes)).isoformat(),
    "Date": lambda minutes: f"{START + datetime.timedelta(minutes=minutes):%d.%m.%Y %H:%M}",
    "Date Time": lambda minutes: f"{START + datetime.timedelta(minutes=minutes):%m/%d/%Y %I:%M %p}",
}
AREAS = {
    "area_um2": 1,
    "Area (µm²)": 1,
    "AREA [um^2]": 1,
    "Cells - Cell Area [µm²] - Sum": 1,
    "Area (mm²)": 1e6,
    "Area x1000 (µm²)": 1e3,
    "Area (10³ µm²)": 1e3,
    "Area [10^-3 mm2]": 1e3,
}
LAYOUTS = ("cells", "cells by time", "curve", "columns", "long", "means", "±")


@st.composite
def tables(draw):
    """Rows of Python values, and the tidy table that they stand for."""
    layout, rng = draw(st.sampled_from(LAYOUTS)), np.random.default_rng(draw(st.integers(0, 2**32)))
    (time, as_time), (area, scale) = (draw(st.sampled_from(list(known.items()))) for known in (TIMES, AREAS))
    minutes = [0, *(90 * np.cumsum(rng.integers(1, 20, draw(st.integers(2, 5))))).tolist()]
    count = 1 if layout in ("curve", "means", "±") else draw(st.integers(2, 4))
    base = rng.uniform(50, 50_000, (len(minutes), 1))
    values = (base * rng.uniform(0.8, 1.2, (len(minutes), count))).round(draw(st.integers(0, 3)))
    truth = {"time_d": np.repeat(minutes, count) / 1440, "area_um2": values.ravel()}
    timed = [(as_time(at), row) for at, row in zip(minutes, (values / scale).tolist(), strict=True)]
    if layout in ("columns", "long"):
        truth["series"] = [str(number + 1) for number in range(count)] * len(minutes)
    if layout in ("means", "±"):
        truth["sd"] = values.ravel() / 8
    if layout == "cells by time":
        rows = [[f"{area} {at} min" for at in minutes], *(values.T / scale).tolist()]
    elif layout == "columns":
        rows = [
            [time, area, *[draw(st.sampled_from(["", area]))] * (count - 1)],
            *([at, *row] for at, row in timed),
        ]
    elif layout == "long":
        rows = [["Colony", time, area], *([n + 1, at, one] for at, row in timed for n, one in enumerate(row))]
    elif layout == "means":
        rows, truth["n"] = [[time, area, "SEM", "n"], *([at, one, one / 16, 4] for at, (one,) in timed)], 4
    elif layout == "±":
        rows = [[time, area], *([at, (one, one / 8)] for at, (one,) in timed)]
    else:
        rows = [[area, time], *([one, at] for at, row in timed for one in row)]
    return rows, truth


@st.composite
def files(draw, rows):
    separator, mark = draw(st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]))
    # Points between thousands are supported only with semicolons. Elsewhere 1.234 is a decimal fraction.
    style = draw(st.sampled_from([".12g", ".11e", *[",.12g"] * (mark == "." or separator == ";")]))

    def text(value):
        if isinstance(value, tuple):
            return " ± ".join(map(text, value))
        marks = str.maketrans(".,", ",." if mark == "," else ".,")
        return (
            value
            if isinstance(value, str)
            else format(value, style if isinstance(value, float) else "").translate(marks)
        )

    buffer = io.StringIO()
    quoting, ending = (
        draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        draw(st.sampled_from(["\n", "\r\n"])),
    )
    above = draw(
        st.sampled_from([[], [["Monolayer 3"], []], [["Pixel size", text(0.65)], []], [["# exported"]]])
    )
    padding = [""] * draw(st.integers(0, 2))
    lines = [*above, *([*map(text, row), *padding] for row in rows), *[[]] * draw(st.integers(0, 2))]
    csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(lines)
    return buffer.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


def check(tmp_path, examples):
    refusals = []

    @settings(max_examples=examples)
    @given(st.data())
    def reads_back(data):
        rows, truth = data.draw(tables())
        (tmp_path / "table.csv").write_bytes(data.draw(files(rows)))
        try:
            found = ca.inspect(tmp_path / "table.csv").tidy()
        except ca.InputError as error:
            refusals.append(str(error))
            # Only 1,234 is open to doubt. Otherwise a reader that refused everything would pass.
            assert "--decimal" in refusals[-1]
        else:
            assert_equal(found, truth)

    reads_back()
    assert len(refusals) < examples / 10


NAMES = [
    *(
        "",
        "#",
        "Time",
        "Time (h)",
        "Day",
        "Date",
        "Frame",
        "t0",
        "0",
        "12 h",
        "D2",
        "C3",
        "X",
        "Y",
        "Unit",
        "Value",
    ),
    *(
        "Area",
        "Area (µm²)",
        "Area 2",
        "Mean",
        "SD",
        "SEM",
        "n",
        "count",
        "bin_start",
        "bin_end",
        "Density",
        "radius",
    ),
    *(
        "Well",
        "Colony",
        "Condition",
        "series",
        "daughter1",
        "daughter2",
        "mother",
        "share",
        "tau",
        "v_max",
        "log((",
    ),
]
COLUMNS = [
    *(
        ["0", "1", "2"],
        ["0", "0", "1"],
        ["412.5", "38", "1e3", "-1"],
        ["0"],
        ["1e308", "1e-320", "inf"],
        [""],
    ),
    *(
        ["", "5", "n/a", "Mean", "1,5"],
        ["a", "b"],
        ["control", "drug", ""],
        ["um^2", "px", "h"],
        ["0:30", "25:00:00"],
    ),
    *(
        ["2024-03-01", "3/1/2024", "99/99/99"],
        ["5 ± 1", "7 ± 2%", "12 h", "3 mm²"],
        ["9:00 PM", "13:61 AM"],
        ['"'],
    ),
]


def check_jumbles(tmp_path, examples):
    readers = [ca.read_sizes, ca.read_curve, ca.read_profiles, ca.read_shares, ca.read_division_times]
    readers += [
        lambda path, **options: ca.inspect(path, **options).tidy(),
        lambda path, **_: read_points(path, Names(ca.Box)),
    ]
    units = {"area_unit": "um2", "time_unit": "h", "density_unit": "1/mm2", "radius_unit": "um", "pool": True}

    @settings(max_examples=examples)
    @given(st.integers(0, 2**32))
    def ends_well(seed):
        draw = random.Random(seed)
        width, separator = draw.randint(1, 5), draw.choice(",;\t ")
        columns = [draw.choice(COLUMNS[: draw.choice([3, 3, None])]) for _ in range(width)]
        rows = [draw.choices(NAMES, k=width) for _ in range(draw.choice([0, 1, 1, 1, 1, 2]))]
        rows += [[draw.choice(column) for column in columns] for _ in range(draw.randint(1, 7))]
        (tmp_path / "jumble.csv").write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
        for read in readers:
            with contextlib.suppress(ca.InputError):
                assert read(tmp_path / "jumble.csv", **draw.choice([{}, units, units])) is not None

    ends_well()


@pytest.mark.filterwarnings("error")
def test_a_jumble_is_read_or_refused_and_never_crashes(tmp_path):
    check_jumbles(tmp_path, 30)


def test_a_table_reads_back_equal_or_is_refused(tmp_path):
    check(tmp_path, 120)


@pytest.mark.verify
def test_so_do_thousands(tmp_path):
    check(tmp_path, 4000)
    check_jumbles(tmp_path, 2000)
