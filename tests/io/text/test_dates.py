import datetime

import pandas as pd
import pytest

from scbdgm.io import read_obs


@pytest.fixture
def read(write):
    """Read these values as a column, with a gap and the first value again below them."""

    def column(values, **options):
        rows = [f"c{number};{value}" for number, value in enumerate([*values, "NA", values[0]])]
        return read_obs(write("\n".join(["cell;drawn", *rows])), **options)["drawn"]

    return column


@pytest.mark.parametrize(
    "values",
    [
        ("2024-02-01", "2024-01-31"),
        ("2024/2/1", "2024/01/31"),
        ("2024-02-01 00:00:00", "2024-01-31"),
        ("2024-02-01T01:00:00+01:00", "2024-01-31T00:00:00Z"),
        ("01/02/2024", "31/01/2024"),
        ("2/1/2024", "1/31/2024"),
        ("2/1/2024 12:00 AM", "1/31/2024 12:00 AM"),
        ("01.02.2024 00:00", "31.01.2024 00:00"),
        ("1-Feb-2024", "31-JAN-2024"),
        ("February 1, 2024", "January 31, 2024"),
    ],
)
def test_dates_with_one_reading(read, values, caplog):
    dates = read(values)
    assert dates.dtype.kind == "M"
    assert list(dates) == list(pd.to_datetime(["2024-02-01", "2024-01-31", None, "2024-02-01"]))
    assert not caplog.text


@pytest.mark.parametrize(
    ("values", "culprit"),
    [
        (("03/03/2024", "01/02/2024"), "line 3: '01/02/2024' may have its day or its month first"),
        (("31/01/2024", "1/30/2024"), "line 3: '1/30/2024' cannot"),
        (("2024-02-01", "25/01/2024"), "line 3: '25/01/2024' cannot"),
        (("2024-02-01", "2024-02-30"), "line 3: '2024-02-30' cannot"),
        (("2024-02-01", "2024-02-02", "2024"), "line 4: '2024' cannot"),
        (("2024-02-01", "2024-02-02", "today"), "line 4: 'today' cannot"),
        (("31/01/24", "30/01/24"), "line 2: '31/01/24' cannot"),
    ],
)
def test_doubtful_dates_are_not_guessed(read, values, culprit, caplog):
    assert set(read(values).cat.categories) == set(values)
    assert culprit in caplog.text


@pytest.mark.parametrize("values", [("1.2.1", "1.2.10"), ("2024-01-31_a", "2024-01-31_b"), ("1/2", "3/4")])
def test_labels_that_only_resemble_dates(read, values, caplog):
    assert set(read(values).cat.categories) == set(values)
    assert not caplog.text


@pytest.mark.parametrize(
    ("values", "is_told"), [((20240131, 20231201), True), ((45322, 45001), True), ((45322, 980), False)]
)
def test_numbers_that_may_be_dates(read, values, is_told, caplog):
    assert tuple(read(values).iloc[:2]) == values
    assert ("may be a date" in caplog.text) == is_told


def test_dates_can_stay_labels(read):
    assert list(read(["31/01/2024"], dates=False).cat.categories) == ["31/01/2024"]


def test_the_date_cells_of_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    drawn = [datetime.date(2024, 2, 1), None, pd.Timestamp("2024-01-02 09:30")]
    pd.DataFrame({"cell": ["c1", "c2", "c3"], "drawn": drawn}).to_excel(tmp_path / "cells.xlsx", index=False)
    assert list(read_obs(tmp_path / "cells.xlsx")["drawn"]) == list(pd.to_datetime(drawn))
