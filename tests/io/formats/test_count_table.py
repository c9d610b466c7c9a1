import gzip

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from scbdgm.io import read_counts

CLEAN = "gene,c1,c2,c3\nCD3E,1,0,2.5\nMS4A1,0,1200,0\nIL1ß,3,0,1\n"
EXPECTED = [[1, 0, 3], [0, 1200, 0], [2.5, 0, 1]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
BARCODES = ["AAACCCAAGGAGAGTA-1", "AAACGCTTCAGCCCAG-1"]

SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 without mark": CLEAN.encode("utf-16-be"),
    "utf32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", "  "),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal comma": GERMAN,
    "thousands point": GERMAN.replace("1200", "1.200"),
    "thousands space": GERMAN.replace("1200", "1\xa0200"),
    "thousands comma": CLEAN.replace("1200", '"1,200"'),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "sep hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Counts, day 3\n\n" + GERMAN,
    "padded title": "Counts,,,\nExported,2024-05-01,,\n,,,\n" + CLEAN,
    "group row": ",ctrl,,stim\n" + CLEAN,
    "comments": "# made by a pipeline, v2\n#" + CLEAN + "# end\n",
    "blank lines": CLEAN.replace("\n", "\n \n,,,\n"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "names last": "c1,c2,c3,gene\n1,0,2.5,CD3E\n0,1200,0,MS4A1\n3,0,1,IL1ß\n",
    "transposed": "cell,CD3E,MS4A1,IL1ß\nc1,1,0,3\nc2,0,1200,0\nc3,2.5,0,1\n",
}


def assert_clean(adata):
    assert list(adata.obs_names) == ["c1", "c2", "c3"]
    assert list(adata.var_names) == ["CD3E", "MS4A1", "IL1ß"]
    assert adata.obs.empty
    assert adata.var.empty
    assert adata.X.format == "csr"
    np.testing.assert_array_equal(adata.X.toarray(), EXPECTED)


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_same_counts(write, form):
    assert_clean(read_counts(write(SAME[form])))


@pytest.mark.parametrize("text", [CLEAN[4:], CLEAN[5:], GERMAN[5:], CLEAN[5:].replace(",", " ")])
def test_headers_from_pandas_and_r_need_the_orientation(write, text):
    with pytest.raises(ValueError, match="`genes_in='rows'` or `genes_in='columns'`"):
        read_counts(write(text))
    assert_clean(read_counts(write(text), genes_in="rows"))


def test_western_text_is_read_with_a_warning(write, caplog):
    assert_clean(read_counts(write(CLEAN.encode("cp1252"))))
    assert caplog.text.count("line 4 does not say 'IL1ß,3,0,1'") == 1


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "контроль"), ("gbk", "对照"), ("mac_roman", "Müller")])
def test_other_code_pages_are_asked_for(write, encoding, name):
    path = write(f"gene,{name}\nCD3E,1\n".encode(encoding))
    with pytest.raises(ValueError, match=r"line 1: .* is not valid utf-8.*encoding="):
        read_counts(path)
    assert list(read_counts(path, encoding=encoding).obs_names) == [name]


@pytest.mark.parametrize(
    ("rows", "columns", "shape"),
    [
        (BARCODES, ["A", "B", "C"], (2, 3)),
        (["A", "B", "C"], [f"ctrl_{b}" for b in BARCODES], (2, 3)),
        (["ENSG00000279493.2", "ENSMUSG00000277117"], ["a", "b", "c"], (3, 2)),
        (["a", "b", "c"], ["ENSG00000279493", "ENSG00000277117"], (3, 2)),
    ],
)
def test_names_show_the_orientation(write, rows, columns, shape):
    assert read_counts(write(pd.DataFrame(1, rows, columns).to_csv())).shape == shape


def test_barcodes_outrank_the_label_and_the_option_outranks_both(write, caplog):
    path = write(f"cell,{BARCODES[0]},{BARCODES[1]}\nCD3E,1,2\n")
    assert list(read_counts(path).var_names) == ["CD3E"]
    assert list(read_counts(path, genes_in="columns").obs_names) == ["CD3E"]
    assert "although the column names are barcodes" in caplog.text


def test_table_without_row_names(write):
    path = write("A,B\n4,0\n0,1\n4,2\n")
    assert read_counts(path, genes_in="columns").to_df().to_dict("list") == {"A": [4, 0, 4], "B": [0, 1, 2]}
    with pytest.raises(ValueError, match="no column of gene names"):
        read_counts(path, genes_in="rows")


def test_numbered_rows_are_not_taken_for_counts(write):
    path = write("site,A,B\n1,4,0\n2,0,1\n3,4,2\n")
    with pytest.raises(ValueError, match="row_names=True"):
        read_counts(path, genes_in="columns")
    assert list(read_counts(path, genes_in="columns", row_names=True).var_names) == ["A", "B"]
    assert read_counts(path, genes_in="columns", row_names=False).n_vars == 3


def test_annotation_columns_are_kept_apart_from_the_counts(write, caplog):
    adata = read_counts(write("gene_id,symbol,Length,c1\nENSG00000000001,A,900,1\nENSG00000000002,A2,80,2\n"))
    assert adata.to_df().to_dict("list") == {"A": [1], "A2": [2]}
    assert list(adata.var) == ["gene_id", "Length"]
    assert "not counts: gene_id, Length" in caplog.text
    # In a perturbation screen "gene" is the target of each cell's guide.
    adata = read_counts(write(f",gene,A\n{BARCODES[0]},TP53,1\n{BARCODES[1]},MYC,2\n"))
    assert adata.obs["gene"].to_dict() == dict(zip(BARCODES, ["TP53", "MYC"], strict=True))


def test_genes_that_resemble_labels_are_counted(write):
    assert list(read_counts(write("cell,IDS,otu,SUM1\nc1,1,2,3\n")).var_names) == ["IDS", "otu", "SUM1"]


def test_thousands_or_decimals_is_not_guessed(write):
    path = write("gene;c1;c2\nA;0;1\nB;1.200;3\n")
    with pytest.raises(ValueError, match=r"line 3: '1.200' is 1.2 with `decimal='.'` and 1200"):
        read_counts(path)
    assert read_counts(path, decimal=",").X[0, 1] == 1200
    assert read_counts(path, decimal=".").X[0, 1] == 1.2
    assert read_counts(write("gene;c1\nB;1.200\nC;0,5\n")).X[0, 0] == 1200


@pytest.mark.parametrize("date", ["1-Mar", "Sep-02", "2024-03-01", "01/03/2024", "01. Mrz", "45352", "2.31E+19"])
def test_converted_names_are_reported(write, caplog, date):
    adata = read_counts(write(f"gene,c1\nMARCH2,1\n{date},2\nsep-1,3\n"))
    assert list(adata.var_names) == ["MARCH2", date, "sep-1"]
    assert f"(line 3: {date!r})" in caplog.text


def test_repeated_names_are_made_unique_and_logged(write, caplog):
    assert list(read_counts(write("gene,c1\nA,1\nA,2\nNA,3\n")).var_names) == ["A", "A-1", "NA"]
    assert "repeated gene names" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "holds no table"),
        ("gene,c1\n", "holds no table"),
        ("CD3E\nLYZ\nMS4A1\n", "no column holds counts"),
        (CLEAN[14:], "line 1: .* look like counts"),
        (",gene,c1\nx,,1\n", "line 2: .* has no name"),
        (CLEAN[:-4], "line 4: expected 4 fields"),
        (CLEAN + "LYZ,1,2,3,4\n", "line 5: expected 4 fields"),
        (CLEAN + "Total,4,1200,3.5\n", "line 5: 'Total' holds sums"),
        (CLEAN + ",4,1200,3.5\n", "line 5: .* has no name"),
        (CLEAN.replace("1200", ""), "line 3: '' in column 'c2' is a missing value"),
        (CLEAN.replace("1200", "NaN"), "line 3: 'NaN' .* missing value"),
        (CLEAN.replace("1200", "inf"), "line 3: 'inf' .* not a number"),
        (CLEAN.replace("1200", "1_2"), "line 3: '1_2' .* not a number"),
        (GERMAN.replace("1200", "1.5"), "line 3: '1.5' .* decimal mark"),
        (CLEAN.replace("MS4A1", '"MS4A1'), "line 3: .*quotation mark"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "line 4|cut short"),
        (b"PK\x03\x04\x14\0", "Excel workbook"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data file"),
        ("<!DOCTYPE html>\n<p>Not found</p>", "web page"),
        (CLEAN.encode()[:-1] + b"\xa0", "line 4: .* not valid utf-8"),
        (bytes(range(256)), "binary file"),
    ],
)
def test_bad_tables_name_the_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_counts(write(content))


@pytest.mark.parametrize("option", ["genes_in", "decimal", "sep", "encoding"])
def test_bad_options_are_named(write, option):
    with pytest.raises(ValueError, match=f"{option}='cols'"):
        read_counts(write(CLEAN), **{option: "cols"})


@given(
    counts=arrays(np.int64, array_shapes(min_dims=2, max_dims=2), elements=st.integers(0, 5000)),
    scale=st.sampled_from([1, 0.25]),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    genes_in=st.sampled_from(["rows", "columns"]),
)
def test_reads_what_pandas_writes(tmp_path_factory, counts, scale, dialect, encoding, genes_in):
    frame = pd.DataFrame(counts * scale).add_prefix("G").add_prefix("c", axis=0)
    path = tmp_path_factory.mktemp("table") / "counts.txt"
    saved = frame.T.rename_axis("gene") if genes_in == "rows" else frame.rename_axis("cell")
    saved.to_csv(path, sep=dialect[0], decimal=dialect[1], encoding=encoding)
    pd.testing.assert_frame_equal(read_counts(path).to_df(), frame, check_dtype=False)


@pytest.mark.parametrize("name", ["mite.csv", "amgut1_filt.csv"])
def test_public_tables(data_dir, name):
    path = data_dir / "other" / name
    expected = pd.read_csv(path, dtype={"sample": str}).set_index("sample").rename_axis(None)
    pd.testing.assert_frame_equal(read_counts(path).to_df(), expected, check_dtype=False)


PAIRS = [(1, "CD3E", 1), (2, "CD3E", 0), (3, "CD3E", 2.5), (2, "MS4A1", 1200), (1, "IL1ß", 3), (3, "IL1ß", 1)]


def long_table(header, row):
    return "\n".join([header, *(row.format(i=i, c=f"c{c}", g=g, n=n) for i, (c, g, n) in enumerate(PAIRS, 1))])


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("gene\tcell\tcount", "{g}\t{c}\t{n}", {}),
        ("gene,cell,count", "{g},{c},{n}", {"genes_in": "rows"}),
        ("x,barcode,symbol", "{n},{c},{g}", {}),
        (",cell,gene,count", "{i},{c},{g},{n}", {}),
        ("gene,variable,value", "{g},{c},{n}", {}),
        ("cell,name,value", "{c},{g},{n}", {}),
        ("cell,gene,reads,umis", "{c},{g},{i},{n}", {}),
    ],
)
def test_a_row_per_cell_and_gene(write, caplog, header, row, options):
    adata = read_counts(write(long_table(header, row)), **options)
    assert_clean(adata)
    assert adata.X.nnz == 5
    assert ("from 'umis', and skipped 'reads'" in caplog.text) == ("reads" in header)


def test_long_tables_keep_what_describes_cells_or_genes(write):
    adata = read_counts(write(long_table("gene_id,symbol,cell,donor,count", "id_{g},{g},{c},d_{c},{n}")))
    np.testing.assert_array_equal(adata.X.toarray(), EXPECTED)
    assert adata.obs.to_dict("list") == {"donor": ["d_c1", "d_c2", "d_c3"]}
    assert adata.var.to_dict("list") == {"gene_id": ["id_CD3E", "id_MS4A1", "id_IL1ß"]}


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        (f"Var1,Var2,value\nA,{BARCODES[0]},1\nB,{BARCODES[1]},2\n", {"A": [1, 0], "B": [0, 2]}),
        ("cell,gene,count\n1,A,5\n2,A,6\n3,A,7\n4,B,8\n", {"A": [5, 6, 7, 0], "B": [0, 0, 0, 8]}),
        ("cell,gene,umi,B\nc1,TP53,1,2\nc2,MYC,3,4\n", {"umi": [1, 3], "B": [2, 4]}),
        (f",description,{BARCODES[0]}\n916,T cell receptor,1\n931,CD20,2\n", {"916": [1], "931": [2]}),
        ("symbol,gene_id,cell,count\nY,E1,c1,1\nY,E2,c1,2\nY,E2,c2,3\n", {"Y": [1, 0], "Y-1": [2, 3]}),
        ("gene,name,count\nA,alpha,1\nB,beta,2\n", {"A": [1], "B": [2]}),
        ("symbol,gene_id,c1\nA,E1,1\nNA,E2,2\n,E3,3\n", {"A": [1], "E2": [2], "E3": [3]}),
        ("symbol,gene_id,cell,count\nA,E1,c1,1\nNA,E2,c1,2\nNA,E3,c1,3\n", {"A": [1], "E2": [2], "E3": [3]}),
        ("gene,Length (bp),% GC content,mean,c1\nA,900,41.5,0.5,1\n", {"A": [1]}),
        ("gene,c1,c2\nA,\u22121,2\n", {"A": [-1, 2]}),
        (f"{BARCODES[0]},{BARCODES[1]},\nA,1,2,\nB,3,4,\n", {"A": [1, 2], "B": [3, 4]}),
    ],
)
def test_which_columns_are_counts(write, content, counts):
    assert read_counts(write(content)).to_df().to_dict("list") == counts


def test_a_melted_matrix_needs_to_be_told_its_genes_and_is_then_long(write):
    path = write("Var1,Var2,Freq\nA,c1,1\nB,c1,2\nA,c2,3\nB,c2,4\n")
    with pytest.raises(ValueError, match="genes_in"):
        read_counts(path)
    assert read_counts(path, genes_in="rows").to_df().to_dict("list") == {"A": [1, 3], "B": [2, 4]}
    assert read_counts(path, genes_in="columns").to_df().to_dict("list") == {"c1": [1, 2], "c2": [3, 4]}


@pytest.mark.parametrize("labels", [",", "X,", "...1,", "No.,", ",X,", ",Unnamed: 0,", "X.1,X,"])
@pytest.mark.parametrize("corner", ["gene", "probe"])
def test_row_numbers_are_neither_counts_nor_names(write, labels, corner):
    header, *rows = CLEAN.replace("gene", corner).splitlines()
    rows = [f"{i}," * labels.count(",") + row for i, row in zip((1, 2, 7), rows, strict=True)]
    adata = read_counts(write("\n".join([labels + header, *rows])), genes_in="rows")
    assert_clean(ad.AnnData(adata.X, adata.obs, adata.var[[]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("cell,gene,count\nc1,A,1\nc1,A,2\n", "line 3: 'A' has a count in cell 'c1' already"),
        ("cell,gene,count\nc1,A,1\nc1,,2\nc1,,3\n", "line 3: .* has no name"),
        ("sample,cell,gene,count\ns1,c1,A,1\ns2,c1,B,2\ns2,c2,A,3\n", "'sample' differs between the rows of one cell"),
        ("Cell,c1,c2\nACTB,1,2\nB2M,3,4\nCD3E,5,6\n", "genes_in='rows'"),
        ('{"CD3E": [1, 2]}', "JSON"),
    ],
)
def test_unclear_layouts_are_refused(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_counts(write(content))


@pytest.mark.parametrize(
    ("content", "shape", "message"),
    [
        (f"gene,{','.join(f'{BARCODES[0]}{i}' for i in range(10))},rank\nA{',1' * 11}\n", (11, 1), "no barcode: rank"),
        ("cell,gene,count\nc1,LYZ,1\nc2,Lyz,2\n", (2, 2), "look alike but stay apart: 'LYZ' and 'Lyz'"),
        (f"probe,{BARCODES[0]}\nA,1,\nB,2,\n", (1, 2), "'probe' is taken to head the first column"),
    ],
)
def test_doubts_are_logged(write, caplog, content, shape, message):
    assert read_counts(write(content)).shape == shape
    assert message in caplog.text
