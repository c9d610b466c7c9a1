import datetime
import re
import zipfile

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


@pytest.fixture
def panel(tmp_path):
    """Save a list of three genes after a change to its sheet."""

    def save(change):
        book = openpyxl.Workbook()
        for row in (["gene", "score"], ["CD3E", 1], ["LYZ", 2], ["MS4A1", 3]):
            book.active.append(row)
        change(book.active)
        book.save(tmp_path / "panel.xlsx")
        return tmp_path / "panel.xlsx"

    return save


def hidden_sheet(sheet):
    other = sheet.parent.create_sheet("more")
    other["A1"], other.sheet_state = 0, "veryHidden"


def put(**values):
    return lambda sheet: [sheet.__setitem__(place, value) for place, value in values.items()]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (hidden_sheet, "and not 'more' (hidden)"),
        (lambda sheet: sheet.row_dimensions.group(3, 9, hidden=True), "filtered out are read too: 3, 4\n"),
        (lambda sheet: sheet.column_dimensions.group("A", "D", hidden=True), "hidden columns are read too: A, B\n"),
        (lambda sheet: setattr(sheet["A3"], "font", openpyxl.styles.Font(strike=True)), "through are read too: A3"),
        (lambda sheet: setattr(sheet["D9"], "comment", openpyxl.comments.Comment("CD4", "")), "are not read: D9"),
        (put(A5='=UPPER("cd4")'), "formulas without stored values are read as empty: A5"),
        (put(B3="#DIV/0!"), "errors instead of values: B3 (#DIV/0!)"),
        (put(D2="also CD4"), "read column 0, and not 3 ('also CD4')"),
        (put(C1="gene", C2="CD4"), "read column 0, and not 2 ('gene')"),
        (put(A5="# CD4"), "skipped as comments, because of their #: line 5"),
        (put(XFD1048576="end"), "('end')"),
    ],
)
def test_nothing_is_passed_over_without_a_word(panel, caplog, change, words):
    assert read_genes(panel(change)) == ["CD3E", "LYZ", "MS4A1"]
    assert words in caplog.text


def test_a_far_off_format_makes_no_cells_and_no_words(panel, caplog, monkeypatch):
    path = panel(lambda sheet: setattr(sheet["XFD1048576"], "font", openpyxl.styles.Font(bold=True)))
    monkeypatch.delattr("openpyxl.worksheet.worksheet.Worksheet._add_cell")
    assert read_genes(path) == ["CD3E", "LYZ", "MS4A1"]
    assert not caplog.text


def rewritten(path, old, new, **added):
    """Put into a workbook what openpyxl cannot write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()} | added
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(old, new, content))
    return path


@pytest.mark.parametrize(
    ("kind", "value", "genes", "words"),
    [(b"str", b"CD4", ["CD4"], ""), (b"str", b"", [], ""), (b"n", b"0", ["0"], "every formula is stored as 0")],
)
def test_a_formula_gives_its_stored_value(panel, caplog, kind, value, genes, words):
    stored = b'<c r="A5" t="%s"><f>D1</f><v>%s</v></c>' % (kind, value)
    assert read_genes(rewritten(panel(put(A5="=D1")), rb'<c r="A5".*?</c>', stored))[3:] == genes
    assert words in caplog.text if words else not caplog.text


def test_a_sheet_of_uncomputed_formulas_is_refused(workbook):
    with pytest.raises(ValueError, match="only formulas without stored values: A1, A2"):
        read_genes(workbook(panel=[["=B1"], ["=B2"]]))


def test_a_text_box_is_named(panel, caplog):
    box = {"xl/drawings/drawing1.xml": b"<xdr:txBody><a:p><a:r><a:t>Add CD4</a:t></a:r></a:p></xdr:txBody>"}
    read_genes(rewritten(panel(put()), b"^", b"", **box))
    assert "text boxes are not read: 'Add CD4'" in caplog.text


def test_stored_fractions_keep_their_point_beside_typed_commas(tmp_path):
    book = openpyxl.Workbook()
    path = tmp_path / "book.xlsx"
    for row in [["cell", "weight"], ["a", 1.125], ["b", "2,5"]]:
        book.active.append(row)
    book.save(path)
    assert list(read_obs(path)["weight"]) == list(read_counts(path).to_df()["weight"]) == [1.125, 2.5]
    book.active["A1"], book.active["C1"], book.active["C2"], book.active["C3"] = "set", "gene", "A", "B"
    book.save(path)
    assert list(read_gene_sets(path)["weight"]) == [1.125, 2.5]
