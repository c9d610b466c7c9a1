import gzip

import pytest

from scbdgm.io import read_gene_sets

GMT = "T cell\thttp://a, b\tCD3D\tCD3E\t\t\nB cell\t\tCD79A\tCD79A\n"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (GMT, "sets.gmt"),
        (gzip.compress(GMT.encode()), "sets.GMT.gz"),
        ("T cell\tB cell\nna\tna\nCD3D\tCD79A\nCD3E\t\n", "sets.gmx"),
        ("T cell\tB cell\n\t\nCD3D\tCD79A\nCD3E\n", "sets.gmx"),
        ("Gene;Pathway\nCD3D;T cell\nCD3E;T cell\nCD79A;B cell\n", "sets.txt"),
        ("T cell\t\tCD3D\tCD3E\t\nB cell\t\tCD79A\t\n", "enrichr.txt"),
        ("T cell\thttps://a.org\tCD3D\tCD3E\nB cell\tna\tCD79A\n", "sets.txt"),
        ("set\tdescription\tgenes\n" + GMT, "sets.gmt"),
        ("T cell\tna\tCD3D, CD3E\nNK\tna\nB cell\tna\tCD79A\tNA\n", "sets.gmt"),
    ],
)
def test_forms_of_gene_sets(write, content, name):
    expected = {"source": ["T cell", "T cell", "B cell"], "target": ["CD3D", "CD3E", "CD79A"]}
    assert read_gene_sets(write(content, name)).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("T,markers,CD3D\n", "sets.gmt", "line 1: .*tabs"),
        ("# none\n", "sets.gmt", "no gene sets"),
        ("T\t\t1-Mar\tCD3D\n", "sets.gmt", "dates"),
        ("a,b\nT,CD3D\n", "sets.csv", "Head the sets 'source'"),
        ("source,target\nT,CD3D\n,CD3E\nT,LCK\n", "sets.csv", "line 3: the set or the gene is missing"),
        ("source,target\nT,CD3D\nsource,target\nB,CD19\n", "sets.csv", "line 3: the header is repeated"),
        ("source,target\n", "sets.csv", "no table"),
        ("CD3D\nCD3E\nLCK\n", "sets.csv", "Head the sets"),
        ("kind,what\nT,CD3D\nT,CD3E\nB,CD19\n", "sets.csv", "Head the sets"),
        ("kind,what\nT cell,CD3D\nB cell,CD19\n", "sets.csv", "not a gene|Head the sets"),
        ("IFN,MX1\nIFN,ISG15\nTNF,RELB\n", "sets.csv", "Head the sets"),
        ("gene,T,B\nCD3D,1,0\nCD19,0,1\n", "sets.csv", "Head the sets"),
        ("T cell,CD3D;CD3E\nB cell,CD19;CD79A\n", "sets.csv", "separator"),
        ("T cell\tmarkers\tCD3D\tCD3E\nB cell\tmarkers\tCD19\n", "sets.txt", r"end in \.gmt"),
        ("T cell,CD3D,0.5\nB cell,CD19,1\n", "sets.csv", "line 1: '0.5' is not a gene"),
        ("T cell,,NK\nCD3D,CD19,GNLY\nCD3E,CD79A,NKG7\n", "sets.csv", "has no name"),
        ("set,gene,weight\nT,CD3D,1\nT,CD3D,-1\n", "sets.csv", "line 3: 'CD3D' .* the other sign"),
        ("set,gene,weight\nT,CD3D,1\nT,CD3E,\n", "sets.csv", "line 3: '' is no weight"),
        ("set;gene;weight\nT;CD3D;1,200\n", "sets.csv", "decimal"),
    ],
)
def test_bad_sets_name_the_cause(write, content, name, message):
    with pytest.raises(ValueError, match=message):
        read_gene_sets(write(content, name))


def sets_in(path, **options):
    return read_gene_sets(path, **options).groupby("source", sort=False)["target"].agg(" ".join).to_dict()


@pytest.mark.parametrize(
    "content",
    [
        "Table S2: signatures,\n,\nsource,target\nT cell,CD3D\nT cell,CD3E\nB cell,CD79A\n",
        "gs_cat,gs_name,entrez_gene,gene_symbol\nC8,T cell,915,CD3D\nC8,T cell,916,CD3E\nC8,B cell,973,CD79A\n",
        "avg_log2FC\tcluster\tgene\nCD3D\t2\tT cell\tCD3D\nCD3E\t1\tT cell\tCD3E\nCD79A\t3\tB cell\tCD79A\n",
        ",group,names,scores\n0,T cell,CD3D,9\n1,T cell,CD3E,8\n2,B cell,CD79A,7\n",
        "set\tgenes\n1\tT cell\tCD3D\n2\tT cell\tCD3E\n3\tB cell\tCD79A\n",
        "set,gene\nT\xa0cell,CD3D\nT cell,CD3E\nB cell,CD79A\n",
        "Cell type,Marker\nT cell,CD3D\n,CD3E\nB cell,CD79A\n",
        "Gene_set,Term,Overlap,Genes\nKEGG,T cell,2/9,CD3D;CD3E\nKEGG,B cell,1/9,CD79A\n",
        "ID,Description,geneID,Count\nGO:1,T cell,CD3D/CD3E,2\nGO:2,B cell,CD79A,1\n",
        "module,n_genes,genes\nT cell,2,CD3D CD3E\nB cell,1,CD79A\n",
        "set,genes\nT cell,\"['CD3D', 'CD3E']\"\nB cell,['CD79A']\n",
        "set,genes\nT cell,CD3D,CD3E\nB cell,CD79A\n",
        "Set,Gene 1,Gene 2\nT cell,CD3D,CD3E\nB cell,CD79A,NA\n",
        "T cell\tCD3D, CD3E\nB cell\tCD79A,\n",
        "T cell,CD3D,CD3E\nB cell,CD79A,\n",
        "T cell,CD3D\nT cell,CD3E\nB cell,CD79A\n",
        "Table S2,\nT cell,B cell\nCD3D,CD79A\nCD3E,\n",
        ",T cell,B cell\n1,CD3D,CD79A\n2,CD3E,NA\n",
        "T cell\t\tB cell\nCD3D\t\tCD79A\nCD3E\t\tNA\n",
        ",values,ind\n1,CD3D,T cell\n2,CD3E,T cell\n3,CD79A,B cell\n",
        "value,L1\nCD3D,T cell\nCD3E,T cell\nCD79A,B cell\n",
        "gene,moduleColor\nCD3D,T cell\nCD3E,T cell\nCD79A,B cell\n",
        ",0,1\nT cell,CD3D,CD3E\nB cell,CD79A,\n",
        ",V1,V2\nT cell,CD3D,CD3E\nB cell,CD79A,NA\n",
        "T cell: CD3D, CD3E\nB cell: CD79A\n",
    ],
)
def test_layouts_of_tables(write, content):
    expected = {"source": ["T cell", "T cell", "B cell"], "target": ["CD3D", "CD3E", "CD79A"]}
    assert read_gene_sets(write(content)).to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "weights"),
    [
        ("source,target,weight\nT,A,0.5\nT,B,-2\nT,A,0.50\n", [0.5, -2]),
        ("tf,confidence,target,mor\nT,A,A,1\nT,A,B,-1\n", [1, -1]),
        ("set;gene;weight\nT;A;0,5\nT;B;\u22122\n", [0.5, -2]),
        ("set,genes,Direction\nT,A B,Up\nT,C D,down\n", [1, 1, -1, -1]),
        ("set,gene,sign,weight\nT,A,+,0.5\nT,B,-,2\n", [0.5, -2]),
        ("T\t\tA,0.5\tB,-2.0\n", [0.5, -2]),
        ("T\t\tA,1e-05\tB,-2\n", [1e-5, -2]),
    ],
)
def test_weights_keep_their_signs(write, content, weights):
    sets = read_gene_sets(write(content))
    assert sets["weight"].dtype == float
    assert sets["weight"].tolist() == weights


def test_two_columns_that_could_be_the_sets(write, caplog):
    path = write("cluster,pathway,gene\n0,IFN,MX1\n0,TNF,NFKB1\n1,IFN,ISG15\n")
    assert sets_in(path, column="Cluster") == sets_in(path, column=0) == {"0": "MX1 NFKB1", "1": "ISG15"}
    assert not caplog.text
    assert sets_in(path) == {"IFN": "MX1 ISG15", "TNF": "NFKB1"}
    assert "sets from 'pathway', and not 'cluster'. `column='cluster'`" in caplog.text
    with pytest.raises(ValueError, match=r"no column 'type'.*'cluster'"):
        read_gene_sets(path, column="type")


def test_rows_or_columns_is_said_and_can_be_chosen(write, caplog):
    path = write("IFN,MX1,IFI6\nTNF,NFKB1,RELB\nNK,GNLY,NKG7\n")
    assert sets_in(path) == {"IFN": "TNF NK", "MX1": "NFKB1 GNLY", "IFI6": "RELB NKG7"}
    assert "If each row is one, pass `column=0`" in caplog.text
    assert sets_in(path, column=0) == {"IFN": "MX1 IFI6", "TNF": "NFKB1 RELB", "NK": "GNLY NKG7"}


@pytest.mark.parametrize(
    ("content", "genes", "message"),
    [
        ("set,gene,target\nT,A,B\n", ["B"], "genes from 'target', and not 'gene'"),
        ("set,gene\nT,HLA-A/B\nT,B2M\n", ["HLA-A/B", "B2M"], "one gene each: 'HLA-A/B'"),
        ("set,gene,\nT,A,B\n", ["A"], "columns without a label"),
        ("group,names,logfoldchanges\nT,A,2\nT,B,-1\n", ["A", "B"], "negative 'logfoldchanges'"),
        ("T cell,B cell\nA,\nB,\n", ["A", "B"], "sets without genes: 'B cell'"),
        ("set,gene\nT,A\nT,NA\nT,B\n", ["A", "B"], "NA in place of a gene, on lines 3"),
        ("set,gene\nT cell,A\nT Cell,B\n", ["A", "B"], "stay apart: 'T cell' and 'T Cell'"),
        ("T\t\tA\nB\t\tB\n", ["A", "B"], "read as GMT"),
        ("T\t\tA\nT\t\tB\n", ["A", "B"], "same name make one set: T"),
    ],
)
def test_choices_are_logged(write, caplog, content, genes, message):
    assert read_gene_sets(write(content))["target"].tolist() == genes
    assert message in caplog.text


def test_workbook_with_a_title_and_merged_names(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in [["Table S2"], ["Signature", "Gene"], ["T", "CD3D"], [None, "CD3E"], ["B", "CD79A"]]:
        book.active.append(row)
    book.active.merge_cells("A3:A4")
    book.save(tmp_path / "sets.xlsx")
    assert sets_in(tmp_path / "sets.xlsx") == {"T": "CD3D CD3E", "B": "CD79A"}


@pytest.mark.parametrize(
    "text",
    [
        "hearing,iav,nompC,nan\nsight,ninaE,trp,trpl\n",
        "set,genes\nhearing,iav,nompC,nan\nsight,ninaE,trp,trpl\n",
        "hearing,sight\niav,ninaE\nnompC,trp\nnan,trpl\n",
        "source,target\nhearing,iav\nhearing,nompC\nhearing,nan\n",
    ],
)
def test_the_gene_nan_is_no_padding(write, text):
    sets = read_gene_sets(write(text), column=0 if text.startswith("hearing,iav") else None)
    assert list(sets.query("source == 'hearing'")["target"]) == ["iav", "nompC", "nan"]


def test_a_set_whose_name_starts_like_a_comment_is_read_or_named(write, caplog):
    assert list(read_gene_sets(write("source,target\n#1,CD3E\nB,CD79A\n"))["target"]) == ["CD3E", "CD79A"]
    assert not caplog.text
    assert list(read_gene_sets(write("#1\tna\tCD3E\nB\tna\tCD79A\n", "sets.gmt"))["target"]) == ["CD79A"]
    assert "line 1: '#1'" in caplog.text


def test_genes_in_place_of_descriptions_are_named(write, caplog):
    assert sets_in(write("T\tCD3D\tCD3E\nB\tCD19\tCD79A\n", "sets.gmt")) == {"T": "CD3E", "B": "CD79A"}
    assert "CD3D, CD19 are not read" in caplog.text


@pytest.mark.parametrize("genes", [["ARG5,6", "DUR1,2", "ARG1"], ["ARG5,6"], ["CD3E|916", "CD3D|915"]])
def test_names_with_punctuation_stay_whole_in_a_gmt_file(write, genes):
    assert list(read_gene_sets(write("\t".join(["set", "na", *genes]) + "\n", "sets.gmt"))["target"]) == genes


def test_a_last_nan_is_named(write, caplog):
    read_gene_sets(write("T cell,B cell\nCD3D,CD19\nCD3E,CD79A\nCD3G,nan\n"))
    assert "the last 'nan' of B cell" in caplog.text


def test_layers_are_no_stacked_list(write):
    sets = read_gene_sets(write("L1,L2,L3\nRELN,CUX2,RORB\nNDNF,LAMP5,CUX1\nAQP4,HPCAL1,\n"))
    assert sets.groupby("source").size().to_dict() == {"L1": 3, "L2": 3, "L3": 2}
