"""Direct edges and those of the state, in the network, the tables and the methods."""

import re
from collections import Counter

import pytest

import scbdgm as bd


def lines_by_look(reader):
    """Count the network's edges by their colour and opacity."""
    counts = Counter()
    for color, opacity, path in zip(
        *(reader.attributes(".graph path", name) for name in ("stroke", "opacity", "d")), strict=True
    ):
        counts[color, float(opacity)] += path.count("M")
    return counts


def n_strong(reader):
    return sum(count for (_, opacity), count in lines_by_look(reader).items() if opacity == 1)


def test_direct_edges_are_strong_and_the_others_have_their_states_colour(ties, visit):
    reader, edges = visit(ties), bd.get.edges(ties, fdr=0.05)
    assert n_strong(reader) == (edges["evidence"] == "direct").sum() > 0
    styles = dict(
        zip(reader.texts("#evidence-key > span:has(.stroke)"), reader.attributes(".stroke", "style"), strict=True)
    )
    faint = {color: count for (color, opacity), count in lines_by_look(reader).items() if opacity < 0.5}
    by_state = edges.query("evidence == 'state'")["via"].value_counts()
    assert len(by_state) == 3
    for via, count in by_state.items():
        assert [n for color, n in faint.items() if color in styles[f"state: {via}"]] == [count]
    carried = edges.query("carried_by != ''").itertuples()
    marks = {f"{row.gene_a} with {row.gene_b}: carried by {row.carried_by}" for row in carried}
    assert set(reader.texts(".graph polygon")) == marks != set()
    for words in ("Neither kind shows regulation", "Negative edges seldom hold", "Carried by one donor: G80 with G81"):
        assert words in reader.text(".card")


def test_the_switch_keeps_direct_edges_alone_and_lives_in_the_address(ties, visit):
    reader, direct = visit(ties), bd.get.edges(ties, evidence="direct")
    everything = lines_by_look(reader)
    reader.choose("Show", "direct edges alone")
    assert "evidence=direct" in reader.page.url
    reader.page.reload()
    reader.wait()
    assert reader.chosen("Show") == "direct edges alone"
    assert lines_by_look(reader).total() == n_strong(reader) == len(direct)
    assert set(reader.texts(".graph circle")) == {*direct["gene_a"], *direct["gene_b"]}
    reader.back()
    assert lines_by_look(reader) == everything

    reader.go("#view=tables&name=edges")
    reader.choose("Show", "direct edges alone")
    assert reader.download()[["gene_a", "gene_b"]].equals(direct[["gene_a", "gene_b"]].reset_index(drop=True))


def test_each_group_has_its_own_direct_edges(ties_by_group, visit):
    reader, counts = visit(ties_by_group), []
    for group in "ab":
        reader.choose("Edges of", group)
        counts.append(n_strong(reader))
    assert counts == [len(bd.get.edges(ties_by_group, group, evidence="direct")) for group in "ab"]
    assert counts[0] > counts[1]


@pytest.mark.parametrize("evidence", ["direct", "state"])
def test_tables_give_an_edges_evidence_and_donors(ties, visit, evidence):
    edge = bd.get.edges(ties, evidence=evidence).query("carried_by == 'one donor'").iloc[0]
    expected = {"Evidence": evidence, "Carried by": "one donor", "Donor's share": f"{edge.donor_share:.2f}"}
    expected |= {"Via": edge.via} if edge.via else {}
    reader = visit(ties)
    for address in (f"#view=gene&name={edge.gene_a}", "#view=tables&name=edges&edges.rows=100"):
        reader.go(address)
        row = reader.page.locator("tbody tr", has_text="one donor").filter(has_text=edge.gene_b)
        cells = dict(zip(reader.texts("th"), row.locator("td").all_text_contents(), strict=True))
        assert expected.items() <= cells.items()
        assert float(cells["Donors agreeing"]) == pytest.approx(edge.donors_agreeing, abs=0.006)


def test_methods_describe_the_state_and_warnings_its_few_genes(ties, report, visit):
    reader = visit(ties)
    assert "factor scores computed from all other genes" in reader.text("#methods")
    assert "tell the cells' state" not in reader.text("#warnings")
    assert "Only 70 genes tell the cells' state" in visit(report).text("#warnings")


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_result_has_no_direct_edges(stored, visit, version):
    reader = visit(stored(version))
    for address in ("#view=tables&name=edges", "#view=network&evidence=direct"):
        reader.go(address)
        assert not re.search("(?i)direct(?!ion)", reader.text() + reader.text("#methods"))
    assert lines_by_look(reader).total() > n_strong(reader) == 0
    assert "did not test edges given the cells' state" in reader.text("#warnings")
