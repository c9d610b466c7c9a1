import gzip

import pytest

from scbdgm.io import read_gene_sets

GMT = "T cell\thttp://a, b\tCD3D\tCD3E\t\t\nB cell\t\tCD79A\tCD79A\n"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (GMT, "sets.gmt"),
        (gzip.compress(GMT.encode()), "sets.GMT.gz"),
        ("source,target,weight\nT cell,CD3D,1\nT cell,CD3E,1\nB cell,CD79A,1\n", "sets.csv"),
        ("Gene;Pathway\nCD3D;T cell\nCD3E;T cell\nCD79A;B cell\n", "sets.txt"),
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
        ("source,target\nT,CD3D\n,CD3E\n", "sets.csv", "line 3: the set or the gene is missing"),
    ],
)
def test_bad_sets_name_the_cause(write, content, name, message):
    with pytest.raises(ValueError, match=message):
        read_gene_sets(write(content, name))
