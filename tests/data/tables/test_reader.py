"""Files as people save them. Each has the shape of a real tool's export, with made-up numbers."""

import numpy as np
import pandas as pd
import pytest

import cellca_jax as ca

ROWS = [(0, 101.5), (0, 1250.25), (0, 88.75), (12, 40.5), (12, 61.25), (12, 55.5)]
EXPECTED = {0: [88.75, 101.5, 1250.25], 0.5: [40.5, 55.5, 61.25]}
IN_PIXELS = {"pixel_size": 0.5, "frame_interval": "2 h"}


def lines(layout, rows=ROWS):
    return "".join(
        layout.format(h=h, a=a, frame=h // 2, px=4 * a, i=i + 1) + "\n" for i, (h, a) in enumerate(rows)
    )


def read(path, **options):
    sizes = ca.read_sizes(path, **options)
    return {
        round(time, 9): sorted(cells.area.round(6))
        for time, cells in zip(sizes.time, sizes.samples, strict=True)
    }


CLEAN = "Time (h),Area (µm²)\n" + lines("{h},{a}")
FILES = {
    "clean": (CLEAN.encode(), {}),
    "byte order mark and CRLF": (CLEAN.replace("\n", "\r\n").encode("utf-8-sig"), {}),
    "UTF-16 tabs": (CLEAN.replace(",", "\t").encode("utf-16"), {}),
    "German Excel": (CLEAN.replace(",", ";").replace(".", ",").replace("1250", "1.250").encode("cp1252"), {}),
    "full-width digits": (CLEAN.replace("101.5", "１０１．５").encode(), {}),
    "title and unit rows": (("Monolayer 3\n\nTIME,AREA\nh,um^2\n" + lines("{h},{a}")).encode(), {}),
    "other units": (
        ("time_min,area_mm2\n" + lines("{h},{a}", [(60 * h, a / 1e6) for h, a in ROWS])).encode(),
        {},
    ),
    "ImageJ": (
        (" ;Area;%Area;Slice\n" + lines("{i};{px};100;{frame}") + "7;;;6\nMean;500;100;3\n").encode(),
        IN_PIXELS,
    ),
    "TrackMate": (
        (
            "LABEL,ID,POSITION_T,FRAME,AREA,ELLIPSE_MAJOR\nLabel,Spot ID,T,Frame,Area,Ellipse long axis\n"
            "Label,Spot ID,T,Frame,Area,El. long axis\n,,(frame),,(pixel^2),(pixel)\n"
            + lines("ID{i},{i},{frame}.0,{frame},{px},3.5", ROWS[::-1])
        ).encode(),
        IN_PIXELS,
    ),
    "CellProfiler": (
        (
            "ObjectNumber\tMetadata_Frame\tMetadata_Time\tAreaShape_Area\tAreaShape_BoundingBoxArea\n"
            + lines("{i}\t0\t{frame}\t{px}\t9000")
        ).encode(),
        IN_PIXELS,
    ),
    "scikit-image": (
        (",label,area,area_convex,frame\n" + lines("{i},{i},{px},9000,{frame}")).encode(),
        IN_PIXELS,
    ),
    "named columns": (
        ("when,size\n" + lines("{h},{a}")).encode(),
        {"time_column": "when", "area_column": "SIZE", "time_unit": "h", "area_unit": "um2"},
    ),
    "a column per time": (b"0 h,12 h\n101.5,40.5\n1250.25,61.25\n88.75,55.5\n", {"area_unit": "um2"}),
}


@pytest.mark.parametrize("name", FILES)
def test_every_way_of_saving_gives_the_same_sizes(name, tmp_path):
    content, options = FILES[name]
    (tmp_path / "cells.csv").write_bytes(content)
    assert read(tmp_path / "cells.csv", **options) == EXPECTED


def test_workbooks_and_dataframes_give_the_same_sizes(tmp_path):
    table = pd.DataFrame([*ROWS, (12, 0)], columns=["time_h", "area_(µm²)"]).assign(**{"area_(px)": 7})
    table.to_excel(tmp_path / "cells.xlsx", startrow=2, index=False)
    assert read(tmp_path / "cells.xlsx") == read(table) == EXPECTED
    shown = repr(ca.inspect(tmp_path / "cells.xlsx"))
    assert "1 with 'area_(µm²)' zero" in shown
    assert "not taken as the area: 'area_(px)'" in shown


def test_one_file_per_time(tmp_path):
    for name, areas in zip(("0h.csv", "12h.csv"), EXPECTED.values(), strict=True):
        pd.DataFrame({"area_um2": areas}).to_csv(tmp_path / name, index=False)
    files = [tmp_path / "12h.csv", tmp_path / "0h.csv"]
    assert read(files) == read(files, times=[0.5, 0]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_h,NucleusArea,MembraneArea\n0,5,6\n1,7,8\n", "'NucleusArea', 'MembraneArea'.*--area-column"),
        ("ImageNumber,Count_Cells\n1,30\n2,40\n", "no area column.*'Count_Cells'"),
        ("time_h,area\n0,5\n1,7\n", "--pixel-size"),
        ("frame,area_um2\n0,5\n1,7\n", "--frame-interval"),
        ("time_h;area_um2\n0;1,250\n1;2,500\n", "--decimal"),
        ("a,,b,\nX,Y,X,Y\n1,2,1,2\n2,3,2,3\n3,1,,\n", "unit"),
        ("area_um2\n5\n7\n", "times .* unknown"),
        ("", "empty"),
        ("time_h,area_um2\n", "no rows"),
        ("\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\1", "cells.csv"),
    ],
)
def test_what_cannot_be_known_is_refused_with_its_remedy(text, message, tmp_path):
    (tmp_path / "cells.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(ca.InputError, match=message):
        ca.read_sizes(tmp_path / "cells.csv")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1_000_000_001)
    with pytest.raises(ca.InputError, match="limit"):
        ca.read_sizes(tmp_path / "huge.csv")


def test_curves_and_profiles_arrive_in_the_models_units():
    curve = ca.read_curve(pd.DataFrame({"Time [h]": [24, 0], "Density (cells/cm²)": [2e5, 1e5]}), "density")
    np.testing.assert_allclose([curve.time, curve.value], [[0, 1], [1000, 2000]])
    profiles = ca.read_profiles(
        pd.DataFrame({"tissue": 4, "time_h": 12, "radius_mm": [0, 0.15], "density_per_mm2": [9, 0]})
    )
    assert (profiles.tissue.tolist(), profiles.radius.tolist(), profiles.density.tolist()) == (
        ["4", "4"],
        [0, 150],
        [9, 0],
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_reads_the_same_however_it_is_saved(encoding, tmp_path):
    (tmp_path / "run.toml").write_bytes(
        'Scenario = “box”\r\n[parameters]\r\nV_MAX = "50 µm/h"\r\n'.encode(encoding)
    )
    assert ca.read_config(tmp_path / "run.toml") == {
        "scenario": ca.Box(),
        "parameters": ca.Parameters(v_max=50),
    }
