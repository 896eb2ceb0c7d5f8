"""Comparing what the reader understood with the right table."""

import pandas as pd

import cellca_jax as ca


def in_order(table):
    return table.sort_values(sorted(table.columns)).reset_index(drop=True)[sorted(table.columns)]


def assert_equal(found, expected):
    expected = pd.DataFrame(expected)
    pd.testing.assert_frame_equal(
        *(in_order(table.round(9)) for table in (found, expected)), check_dtype=False, rtol=1e-8
    )


def assert_reads_as(source, expected, folder, **options):
    """It also checks that the tidy file reads back the same, with no option."""
    first = ca.inspect(source, csv=folder / "tidy.csv", **options)
    assert_equal(first.tidy(), expected)
    again = ca.inspect(folder / "tidy.csv", csv=folder / "again.csv")
    assert (folder / "again.csv").read_text("utf-8") == (folder / "tidy.csv").read_text("utf-8")
    return first, again
