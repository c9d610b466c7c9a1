import csv
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm.io import _export

AS_SIMULATED = {"qc": False, "normalize": False, "adjust_depth": False, "dispersion": 1, "max_count": 5}
ODD_NAMES = ["=SUM(A1)", "+plus", "MARCH1", "007", 'a<b>&"c", d', "IFN-β"]


@pytest.fixture(scope="module")
def adata():
    adata = bd.sim.two_conditions(20, 1200, n_donors=None, n_changed=5, change=-0.35, rng=0)
    adata.var["symbol"] = [*ODD_NAMES, *(f"GENE{number}" for number in range(len(ODD_NAMES), 20))]
    bd.tl.bridge(adata, groupby="condition", gene_symbols="symbol", **AS_SIMULATED)
    bd.tl.compare(adata, "disease", "control")
    bd.tl.modules(adata, "control", min_size=2)
    return adata


def test_graphml_holds_the_edges_with_positive_weights(adata, tmp_path):
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", "disease", fdr=None))
    edges = bd.get.edges(adata, "disease")
    assert (edges["weight"] < 0).any()
    assert not graph.is_directed()
    assert set(graph) == set(adata.var["symbol"])
    assert graph.number_of_edges() == len(edges)
    for row in edges.itertuples():
        edge = graph.edges[row.gene_a, row.gene_b]
        assert (edge["weight"], edge["signed_weight"], edge["padj"]) == (abs(row.weight), row.weight, row.padj)
        assert edge["interaction"] == ("positive" if row.weight > 0 else "negative")
    assert dict(graph.nodes(data="degree")) == dict(graph.degree)
    assert dict(graph.nodes(data="var_name")) == dict(zip(adata.var["symbol"], adata.var_names, strict=True))


def test_modules_go_with_their_genes(adata, tmp_path):
    graph = nx.read_graphml(bd.io.write_graphml(adata[:, ::-1], tmp_path / "net.graphml", "control"))
    expected = {gene: int(name) for name, genes in bd.get.modules(adata, "control").items() for gene in genes}
    assert len(set(expected.values())) > 1
    assert {node["var_name"]: node["module"] for node in graph.nodes.values() if "module" in node} == expected


def test_differences_are_exported_with_their_class_and_unit(adata, tmp_path):
    changed = bd.get.differences(adata, fdr=0.05)
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", differences=True))
    assert graph.number_of_edges() == len(changed) > 0
    for row in changed.itertuples():
        edge = graph.edges[row.gene_a, row.gene_b]
        assert (edge["weight"], edge["delta"], edge["interaction"]) == (abs(row.delta_adjusted), row.delta, row.change)
    assert dict(graph.nodes(data="n_changed")) == dict(graph.degree)
    assert (graph.graph["group"], graph.graph["unit"]) == ("disease", "cell")
    table = pd.read_csv(bd.io.write_csv(adata, tmp_path, differences=True)[0])
    assert np.allclose(table["delta"], changed["delta"])
    assert set(table["unit"]) == {"cell"}


def test_csv_tables_match_each_other_and_keep_names_as_text(adata, tmp_path):
    paths = bd.io.write_csv(adata, tmp_path / "ctrl", "control")
    assert [path.name for path in paths] == ["ctrl_edges.csv", "ctrl_nodes.csv"]
    edges, nodes = (list(csv.DictReader(path.read_text("utf-8-sig").splitlines())) for path in paths)
    assert list(edges[0])[:4] == ["Source", "Target", "Type", "Weight"]
    assert list(nodes[0])[:2] == ["Id", "Label"]
    assert {"'=SUM(A1)", "'+plus", "'MARCH1", "'007", *ODD_NAMES[4:]} <= {node["Id"] for node in nodes}
    ends = [edge[end] for edge in edges for end in ("Source", "Target")]
    assert len(edges) == len(bd.get.edges(adata, "control", fdr=0.05))
    assert sum(int(node["degree"]) for node in nodes) == len(ends)
    assert all(ends.count(node["Id"]) == int(node["degree"]) for node in nodes)


def test_an_empty_network_keeps_its_nodes_and_headers(adata, tmp_path):
    options = {"differences": True, "fdr": 1e-300}
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", **options))
    assert (len(graph), graph.number_of_edges()) == (20, 0)
    edges, _ = bd.io.write_csv(adata, tmp_path, **options)
    assert edges == tmp_path / "edges.csv"
    assert edges.read_text().startswith("Source,Target,Type,Weight")


def test_a_failure_replaces_neither_table(adata, tmp_path, monkeypatch):
    before = {path: path.read_bytes() for path in bd.io.write_csv(adata, tmp_path, "control")}
    write_table = _export.write_table

    def fail_on_nodes(table, path):
        if "Id" in table:
            raise OSError("disk full")
        write_table(table, path)

    monkeypatch.setattr(_export, "write_table", fail_on_nodes)
    with pytest.raises(OSError, match="disk full"):
        bd.io.write_csv(adata, tmp_path, "disease")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("write", [bd.io.write_csv, bd.io.write_graphml])
@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "Name a group"), ({"reference": "control"}, "differences=True"), ({"differences": True, "fdr": None}, "fdr")],
)
def test_unclear_requests_write_nothing(adata, tmp_path, write, options, message):
    with pytest.raises(ValueError, match=message):
        write(adata, tmp_path / "net", **options)
    assert not list(tmp_path.iterdir())


def test_names_that_xml_cannot_hold_are_refused(adata, tmp_path):
    odd = adata[:, :4].copy()
    odd.var_names = ["a\x0b", "b", "c", "d"]
    bd.tl.bridge(odd, **AS_SIMULATED)
    with pytest.raises(ValueError, match="control characters"):
        bd.io.write_graphml(odd, tmp_path / "net.graphml")


@pytest.mark.parametrize("fdr", [0.05, 1e-300])
def test_the_graphs_own_data_comes_before_its_genes(adata, tmp_path, fdr):
    """Cytoscape gives a <data> to the node or edge that it read last, and to the network only before the first."""
    path = bd.io.write_graphml(adata, tmp_path / "net.graphml", "control", fdr=fdr)
    tags = [element.tag.partition("}")[2] for element in ElementTree.parse(path).find("{*}graph")]
    assert tags == sorted(tags, key=["data", "node", "edge"].index)
    assert tags[0] == "data"
    assert nx.read_graphml(path).graph["name"] == "control"


def test_isolated_genes_can_be_left_out(adata, tmp_path):
    fdr = bd.get.edges(adata, "control")["padj"].nsmallest(3).max()
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", "control", fdr=fdr, isolated=False))
    edges = bd.get.edges(adata, "control", fdr=fdr)
    assert set(graph) == {*edges["gene_a"], *edges["gene_b"]} != set(adata.var["symbol"])


def test_one_level_is_exported_with_its_modules_and_tests(tmp_path):
    adata = bd.sim.changed_programs(70, 240, n_donors=6)
    adata.obs["half"] = np.resize(["one", "two"], adata.n_obs)
    bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="half")
    bd.tl.compare(adata, "disease", "control")
    genes = bd.get.rewiring(adata, within="two").set_index("gene")
    modules = bd.get.membership(adata, within="two").set_index("target")["source"]
    tests = bd.get.module_differences(adata, within="two").query("test == 'coherence'").set_index("module")

    nodes = pd.read_csv(bd.io.write_csv(adata, tmp_path, "disease", within="two")[1], index_col="Id")
    assert nodes["module_name"].dropna().to_dict() == modules.to_dict()
    assert np.allclose(nodes["coupling_padj"], genes["padj"][nodes.index], equal_nan=True)
    assert np.allclose(nodes["module_coherence_z"][modules.index], tests["z"][modules])

    # By donor, genes are rewired without any pair that differs.
    options = {"differences": True, "isolated": False, "within": "two"}
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", **options))
    assert set(graph) == set(genes.query("padj <= 0.05 or n_changed > 0").index)
    assert any(graph.degree[gene] == 0 for gene in graph)
    assert graph.graph["name"] == "two: disease against control"


@pytest.fixture(scope="module")
def programs():
    adata = bd.sim.changed_programs(70, 150, n_donors=6)
    adata.obs["score"] = (adata.obs["condition"] == "disease") + adata.obs["donor"].cat.codes / 100
    first = adata.var_names[:10]
    adata.var_names = [f"MT-{gene}" if gene in first else gene for gene in adata.var_names]
    bd.tl.bridge(adata, groupby="condition", sample_key="donor")
    return adata


@pytest.mark.parametrize("differences", [False, True])
def test_genes_have_their_modules_notes_and_the_ties_that_changed(programs, tmp_path, differences):
    adata = bd.tl.compare(programs, "disease", "control", copy=True)
    bd.tl.label_modules(adata, {"known": bd.get.membership(adata)["target"].head(8)})
    members, genes = bd.get.membership(adata).set_index("target"), bd.get.rewiring(adata).set_index("gene")
    path = bd.io.write_csv(adata, tmp_path, "disease", differences=differences)[1]
    nodes = pd.read_csv(path, index_col="Id", keep_default_na=False)
    for table, column, exported in [
        (members, "label", "module_label"),
        (members, "technical", "module_technical"),
        (genes, "gained", "gained"),
        (genes, "lost", "lost"),
    ]:
        assert (table[column] != "").any()
        assert list(nodes[exported][table.index]) == list(table[column])


def test_an_association_gives_its_tests_of_genes_and_pairs(programs, tmp_path):
    adata = bd.tl.associate(programs, "score", copy=True)
    genes = bd.get.rewiring(adata).set_index("gene")
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", "control"))
    assert nx.get_node_attributes(graph, "coupling_z") == pytest.approx(genes["z"].dropna().to_dict())
    changes = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", differences=True))
    assert len(changes.edges) == len(bd.get.differences(adata, fdr=0.05))

    bd.tl.compare(adata, "disease", "control")
    bd.tl.associate(adata, "score")
    graph = nx.read_graphml(bd.io.write_graphml(adata, tmp_path / "net.graphml", differences=True))
    assert graph.name == "disease against control"


def test_edges_have_a_look_by_their_evidence(ties, tmp_path):
    graph = nx.read_graphml(bd.io.write_graphml(ties, tmp_path / "net.graphml"))
    tables = [nx.to_pandas_edgelist(graph), pd.read_csv(bd.io.write_csv(ties, tmp_path)[0])]
    edges = bd.get.edges(ties, fdr=0.05)
    for table in tables:
        for column in ("evidence", "via", "carried_by"):
            assert (
                table[column].value_counts().to_dict()
                == edges[column].astype(object).replace("", None).value_counts().to_dict()
            )
        assert np.array_equal(table["opacity"], np.where(table["evidence"] == "direct", 255, 89))
        colors = table.groupby(table["via"].fillna("direct"))["color"]
        assert set(colors.nunique()) == {1}
        assert colors.first().nunique() == 4


def test_direct_edges_can_be_written_alone(ties, tmp_path):
    direct = bd.get.graph(ties, evidence="direct")
    graph = nx.read_graphml(bd.io.write_graphml(ties, tmp_path / "net.graphml", evidence="direct"))
    assert set(map(frozenset, graph.edges)) == set(map(frozenset, direct.edges))
    assert dict(graph.nodes(data="degree")) == dict(direct.degree)
    edges, nodes = map(pd.read_csv, bd.io.write_csv(ties, tmp_path, evidence="direct", isolated=False))
    assert len(edges) == direct.number_of_edges() < len(bd.get.edges(ties, fdr=0.05))
    assert set(nodes["Id"]) == {gene for pair in direct.edges for gene in pair}


def test_evidence_needs_edges_that_were_tested_for_it(adata, before_state_test, tmp_path):
    older, _ = before_state_test
    with pytest.raises(ValueError, match="a pair that differs need not be one"):
        bd.io.write_csv(adata, tmp_path, differences=True, evidence="direct")
    with pytest.raises(ValueError, match="did not test edges given the cells' state"):
        bd.io.write_csv(older, tmp_path, "control", evidence="direct")
    graph = nx.read_graphml(bd.io.write_graphml(older, tmp_path / "net.graphml", "control"))
    assert "did not test edges" in graph.graph["caveat"]
    assert "opacity" not in nx.to_pandas_edgelist(graph)
