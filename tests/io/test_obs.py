import pandas as pd
import pytest

from scbdgm.io import read_obs

CLEAN = "barcode,type,donor,age\nc1,CD4 T,007,31.5\nc2,None,7,\nc3,NA,7,40\n"
EXPECTED = pd.DataFrame(
    {
        "type": pd.Categorical(["CD4 T", "None", None]),
        "donor": pd.Categorical(["007", "7", "7"]),
        "age": [31.5, None, 40],
    },
    index=["c1", "c2", "c3"],
)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN[7:],
        CLEAN[8:],
        CLEAN.replace(" ", "\xa0"),
        "Cells of run 2\n\n" + CLEAN.replace("\n", ",,\r\n"),
        CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"),
        "type,donor,cell,age\nCD4 T,007,c1,31.5\nNone,7,c2,\nNA,7,c3,40\n",
    ],
)
def test_forms_of_a_table(write, content):
    pd.testing.assert_frame_equal(read_obs(write(content)), EXPECTED)


def test_rows_are_matched_to_cells_by_name(write, caplog):
    obs = read_obs(write("type,well\nT,c1\nB,c2\nNK,c3\n"), cells=["c2", "c9", "c1"])
    assert obs["type"].dropna().to_dict() == {"c2": "B", "c1": "T"}
    assert list(obs.index) == ["c2", "c9", "c1"]
    assert list(obs["type"].cat.categories) == ["B", "T"]
    assert "no row for 1 of 3 cells: c9" in caplog.text
    assert "other cells: c3" in caplog.text


def test_suspect_values_are_kept_and_logged(write, caplog):
    obs = read_obs(write("cell,group,age\na,stim,1\nb,Stim,2\nc,stim,3\nd,ctrl,about 4\n"))
    assert list(obs["group"]) == ["stim", "Stim", "stim", "ctrl"]
    assert "'Stim' and 'stim'" in caplog.text
    assert "line 5: 'about 4' is not a number" in caplog.text


@pytest.mark.parametrize("gap", ["nan", "NaN", "<NA>", "NaT", "#N/A", "NA", "NULL"])
def test_spellings_of_a_gap(write, gap):
    obs = read_obs(write(f"cell,donor,age\na,{gap},{gap}\nb,d1,40\n"))
    assert obs.isna().to_numpy().tolist() == [[True, True], [False, False]]
    assert obs["age"].dtype == float


@pytest.mark.parametrize("style", ["c{};{}.5%", "c{};{},5 %"])
def test_percentages_are_numbers_unless_they_name_conditions(write, caplog, style):
    rows = "".join(f"{style.format(i, i)};{21 if i % 2 else 1}%;{i}.5 mg\n" for i in range(12))
    obs = read_obs(write("cell;mito;oxygen;dose\n" + rows))
    assert list(obs["mito"]) == pytest.approx([(i + 0.5) / 100 for i in range(12)])
    assert list(obs["oxygen"].cat.categories) == ["1%", "21%"]
    assert "'oxygen' holds percentages, which are read as labels" in caplog.text
    assert "'0.5 mg' is not a number, so column 'dose' is read as labels" in caplog.text


def test_ids_that_are_equal_as_numbers_stay_apart(write):
    assert list(read_obs(write("cell,donor\na,1.1\nb,1.10\n"))["donor"]) == ["1.1", "1.10"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"cells": ["c1-1", "c2-1"]}, "none of the cells.*suffixes"),
        (CLEAN, {"column": "well"}, "no column 'well'"),
        (CLEAN + "c1,B,1,2\n", {}, "line 5: cell 'c1' is listed again"),
        (CLEAN.replace("age", "type"), {}, "several columns are called 'type'"),
        (CLEAN.replace("40", "#DIV/0!"), {}, "line 4: .*spreadsheet error"),
        ("AAACCCAAGGAGAGTA-1,T\nAAACGCTTCAGCCCAG-1,B\n", {}, "Add a header"),
        ("type,donor,\nc1,T,1\nc2,B,2\n", {}, "last column has no label"),
        ("cell;n\nc1;1.200\n", {}, "decimal="),
        ("cell\nc1\nc2\n", {}, "only one column"),
    ],
)
def test_bad_tables_name_the_cause(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_obs(write(content), **options)


def test_public_table(data_dir):
    path = data_dir / "other" / "mite_env.csv"
    expected = pd.read_csv(path, index_col=0, keep_default_na=False)
    assert read_obs(path).to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["2", "3,0", "3,1"], ["2", "3,0", "3,1"]),
        (["2,0", "3,0", "3,1"], [2, 3, 3.1]),
        (["2", "3", "3,1"], [2, 3, 3.1]),
        (["\u22122", "3", "4"], [-2, 3, 4]),
    ],
)
def test_subclusters_are_labels_and_decimal_commas_numbers(write, texts, values):
    rows = "".join(f"c{i};{text}\n" for i, text in enumerate(texts))
    assert list(read_obs(write("cell;leiden\n" + rows))["leiden"]) == values
