import re
from pathlib import Path

import networkx as nx
import pandas as pd
import toy


def test_direct_edges_come_first_and_can_be_drawn_alone(run, save):
    save(toy.make_ties(), "ties.h5ad")
    genes = ",".join(toy.make_ties().var_names)
    out = run(f"fit ties.h5ad --genes {genes} --sample-key donor --evidence direct --figures svg --out out").out
    edges = pd.read_csv("out/edges.csv")
    direct = edges[edges["evidence"] == "direct"]
    assert 10 < len(direct) < len(edges)
    assert {"via", "padj_direct", "donors_agreeing", "carried_by"} <= set(edges)
    assert pd.read_csv("out/summary.csv")["n_direct"].item() == len(direct)

    words = " ".join(out.split())
    assert f"Direct: {len(direct)} of {len(edges)} edges" in words
    assert f"One donor carries {(edges['carried_by'] == 'one donor').sum()} edges" in words
    assert "Negative edges seldom hold" in words
    assert re.findall(r"(?m)^ +G\d+ +G\d+ .* (direct|state)", out) == ["direct"] * 10

    pairs = set(map(frozenset, direct[["gene_a", "gene_b"]].to_numpy()))
    assert set(map(frozenset, nx.read_graphml("out/network.graphml").edges)) == pairs
    assert set(re.findall(r">(G\d+)</text>", Path("out/network.svg").read_text())) == set().union(*pairs)


def test_an_older_fit_has_no_direct_edges(run, before_state_test):
    command = f"compare {before_state_test[1]} --reference control --out out"
    assert "--evidence cannot tell the direct ones" in " ".join(run(f"{command} --evidence direct", code=1).err.split())
    assert not Path("out/edges.csv").exists()
    out = run(command).out
    assert "did not test edges given the cells' state" in out
    assert "direct" not in out.lower()
    assert "n_direct" not in pd.read_csv("out/summary.csv")
