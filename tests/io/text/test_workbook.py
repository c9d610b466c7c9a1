import datetime

import pytest

from scbdgm.io import read_counts, read_gene_sets, read_genes, read_obs

openpyxl = pytest.importorskip("openpyxl")


@pytest.fixture
def workbook(tmp_path):
    def save(*, merge=None, **sheets):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if merge:
            sheet.merge_cells(merge)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_every_reader_takes_its_sheet(workbook, caplog):
    path = workbook(
        about=[["Notes"], ["Made for the paper"]],
        panel=[["Table S1"], [], ["symbol", "score"], ["CD3E", 1.5], ["MARCH1", 2]],
        cells=[["barcode", "group", "age"], ["c1", "stim", 1.234], ["c2", "a;b", None]],
        counts=[["gene", "c1"], ["CD3E", 1200]],
        sets=[["source", "target"], ["T", "CD3E"]],
    )
    assert read_genes(path) == ["CD3E", "MARCH1"]
    assert "read the sheet 'panel', and not 'about', 'cells', 'counts', 'sets'" in caplog.text
    assert read_obs(path, sheet="cells").fillna({"age": 0}).to_dict("list") == {
        "group": ["stim", "a;b"],
        "age": [1.234, 0],
    }
    assert read_counts(path, sheet="counts").X[0, 0] == 1200
    assert read_gene_sets(path, sheet="sets").to_numpy().tolist() == [["T", "CD3E"]]
    with pytest.raises(ValueError, match=r"no sheet 'Cells'.*'cells'"):
        read_obs(path, sheet="Cells")


def test_a_merged_label_holds_for_each_of_its_rows(workbook):
    path = workbook(cells=[["cell", "group"], ["c1", "ctrl"], ["c2", None], ["c3", "stim"]], merge="B2:B3")
    assert list(read_obs(path)["group"]) == ["ctrl", "ctrl", "stim"]


def test_a_gene_that_became_a_date_is_refused(workbook):
    with pytest.raises(ValueError, match="line 2: '2024-03-01"):
        read_genes(workbook(panel=[["CD3E"], [datetime.date(2024, 3, 1)], ["LYZ"]]))


def test_the_extra_is_named_where_it_is_missing(workbook, monkeypatch):
    monkeypatch.setattr("scbdgm.io.text._workbook.find_spec", lambda _: None)
    with pytest.raises(ValueError, match=r"pip install openpyxl"):
        read_genes(workbook(panel=[["CD3E"]]))
