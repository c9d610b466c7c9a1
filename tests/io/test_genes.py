import pytest

from scbdgm.io import read_genes

GENES = ["CD3E", "MARCH1", "HLA-A"]


@pytest.mark.parametrize(
    "content",
    [
        "CD3E\nMARCH1\nHLA-A",
        "\ufeffCD3E \r\n\r\nMARCH1\xa0\r\nHLA-A\r\n",
        "Gene symbol\nCD3E\nMARCH1\nHLA-A\n".encode("utf-16"),
        "CD3E, MARCH1, HLA-A\n",
        "CD3E;MARCH1;HLA-A;\n",
        "CD3E MARCH1 HLA-A\n",
        "CD3E,\nMARCH1,\nHLA-A,\n",
        "# panel, v2\nCD3E # T cells, all\n#genes\nMARCH1  # E3\nHLA-A\n",
        "My panel, second try\n\nCD3E\nMARCH1\nHLA-A\n",
        "CD3E\nMARCH1\nCD3E\nHLA-A\n",
        '"","x"\n"1","CD3E"\n"2","MARCH1"\n"3","HLA-A"\n',
        '"gene" "p"\n"1" "CD3E" 0.1\n"2" "MARCH1" 0.2\n"3" "HLA-A" 0.3\n',
        "logFC\tp\nCD3E\t1\t0.1\nMARCH1\t2\t0.2\nHLA-A\t3\t0.3\n",
        "CD3E;0,5\nMARCH1;1,5\nHLA-A;2\n",
        "hit,score\nCD3E,1\nMARCH1,2\nHLA-A,3\n",
        "sep=;\nTable S1;;\ngene_id;Symbol;note\nE1;CD3E;T\nE2;MARCH1;\nE3;HLA-A;\n",
        '["CD3E", "MARCH1", "HLA-A"]',
        "genes = [\n    'CD3E',\n    'MARCH1', 'HLA-A',\n]\n",
        'my.genes <- c("CD3E", "MARCH1",\n  "HLA-A")\n',
        '[1] "CD3E"   "MARCH1"\n[3] "HLA-A" \n',
        "'CD3E', 'MARCH1', 'HLA-A'",
        "HALLMARK_X\n> Genes that are up, or down\nCD3E\nMARCH1\nHLA-A\n",
        "HALLMARK_X\n# https://www.gsea-msigdb.org/gsea/X\nCD3E\nMARCH1\nHLA-A\n",
        "CD3E\n# https://doi.org/10.1/x\nMARCH1\nHLA-A\n",
        "value\nCD3E\nMARCH1\nHLA-A\n",
        ",group,names,scores\n0,T,CD3E,9\n1,B,MARCH1,8\n2,B,HLA-A,7\n",
        "p,gene\nCD3E,0.1,CD3E\nMARCH11,0.2,MARCH1\nHLA-A.1,0.3,HLA-A\n",
        "symbol\nENSG00000198851,CD3E\nENSG00000145416,MARCH1\nENSG00000206503,HLA-A\n",
        "hit,score\nCD3E,1\nMARCH1,NA\nHLA-A,3\n",
    ],
)
def test_forms_of_a_list(write, content):
    assert read_genes(write(content)) == GENES


def test_column_is_asked_for_when_unclear(write):
    path = write("type,hit\nT,CD3E\nB,MARCH1\nT,HLA-A\n")
    with pytest.raises(ValueError, match=r"line 1: cannot tell.*`column`"):
        read_genes(path)
    assert read_genes(path, column="Hit") == GENES
    assert read_genes(write("T,CD3E\nB,MARCH1\nT,HLA-A\n"), column=1) == GENES
    for column in ("absent", 2):
        with pytest.raises(ValueError, match="has no column"):
            read_genes(path, column=column)


@pytest.mark.parametrize(
    "date", ["1-Mar", "2-Sep-24", "2024-03-01 00:00:00", "01/03/2024", "1.3.24", "3月1日", "45352", "#NAME?"]
)
def test_dates_stop_the_reader_unless_marked_as_text(write, date):
    with pytest.raises(ValueError, match=r"line 2: .*formatted as text"):
        read_genes(write(f"CD3E\n{date}\nLYZ\n"))
    assert read_genes(write(f"CD3E\n'{date}\nLYZ\n")) == ["CD3E", date, "LYZ"]


@pytest.mark.parametrize(
    "names",
    [
        ["SEPT2", "Sep15", "DEC1", "apr-1", "2310009E13"],
        ["916", "40123", "4069"],
        ["nan", "na", "l(2)gl", "c(3)G", "beta'COP", "[Eubacterium]"],
    ],
)
def test_real_names_are_not_taken_for_dates(write, names):
    assert read_genes(write("\n".join(names))) == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing yet\n", "no gene names"),
        ("gene,score\n", "no gene names"),
        ("gene,n\nCD3E,1\nTotal,1\n", "line 3: 'Total' is not a gene"),
        ("score\n1.5\n2\n", "line 2: '1.5' is not a gene"),
        ("gene\nCD3E,T cell\nLYZ,monocyte\n", "Label every column"),
        ("gene\nCD3E\nLYZ,MS4A1\n", "line 3: .*one name per line"),
        ("CD3E,LYZ,CD14\nMS4A1\n", "cannot tell"),
        ('[1] "CD3E" NA "LYZ"\n', "line 1: .*looks like code"),
        ("Index(['CD3E', 'LYZ'], dtype='object')", "line 1: .*looks like code"),
        ("{'CD3E', 'LYZ'}", "line 1: .*looks like code"),
        ("'gene','type'\n'CD3E','T'\n", "line 2: .*without quotes"),
        ("[CD3E, LYZ]", "line 1: .*looks like code"),
        ("\u201cCD3E\u201d, \u201cLYZ\u201d", "line 1: .*looks like code"),
    ],
)
def test_bad_lists_name_the_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_genes(write(content))


@pytest.mark.parametrize(
    ("content", "genes", "message"),
    [
        ("gene\nCD3E\nNA\nLYZ\n", ["CD3E", "LYZ"], "in place of a gene, on lines 3"),
        ("CD3E, NA, LYZ\n", ["CD3E", "LYZ"], "in place of a gene, on lines 1"),
        ("CD3E\nLYZ|CD14\nB2M\n", ["CD3E", "LYZ|CD14", "B2M"], "one gene each: 'LYZ|CD14'"),
    ],
)
def test_doubts_are_logged(write, caplog, content, genes, message):
    assert read_genes(write(content)) == genes
    assert message in caplog.text


@pytest.mark.parametrize(
    ("content", "name"),
    [("T\tna\tCD3E\tMARCH1\nB\tna\tCD3E\tHLA-A\n", "a.gmt"), ("T\tB\nna\tna\nCD3E\tHLA-A\nMARCH1\n", "a.GMX")],
)
def test_gene_sets_give_all_their_genes(write, content, name):
    assert read_genes(write(content, name)) == GENES
