"""The flags and files for a whole study: levels, several groups, gene sets, donors' covariates, a cluster."""

import gzip
import re
from base64 import b64decode
from pathlib import Path

import anndata as ad
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import toy

import scbdgm as bd
from scbdgm.cli._usage import parse

PANEL = ",".join(toy.PANEL)


def assert_written(name, expected):
    written = pd.read_csv(f"out/{name}.csv")
    assert len(written) == len(expected) > 0
    for column in expected.select_dtypes("float"):
        np.testing.assert_allclose(written[column], expected[column], atol=1e-6)


def test_n_genes_are_those_of_select_genes(run, saved):
    run("fit cells.h5ad --n-genes 5 --groupby condition -o out")
    assert set(pd.read_csv("out/genes.csv")["gene"]) == set(bd.pp.select_genes(saved, 5, groupby="condition"))


def test_fit_writes_modules_a_report_and_no_isolated_genes(run, saved):
    run(f"fit cells.h5ad --genes {PANEL} --report -o out")
    bd.tl.bridge(saved, toy.PANEL)
    bd.tl.modules(saved)
    assert_written("membership", bd.get.membership(saved))
    modules = pd.read_csv("out/modules.csv").set_index("module")["genes"].str.split()
    assert list(modules) == list(bd.get.modules(saved).values())
    graph = nx.read_graphml("out/network.graphml")
    assert 0 < len(graph) < len(toy.PANEL)
    assert not list(nx.isolates(graph))
    packed = re.search(r"H4sI[\w+/=]+", Path("out/report.html").read_text(encoding="utf-8"))  # how gzip begins
    assert b"Gene00" in gzip.decompress(b64decode(packed[0]))


def test_levels_groups_and_gene_sets(run, save):
    cells = toy.make_cells(900)
    cells.obs["target"] = np.array(["ctrl", "a", "b"])[np.arange(900) % 3]
    cells.obs["type"] = np.where(np.arange(900) < 450, "CD4/CD8", "B")
    save(cells, "in.h5ad")
    Path("sets.gmt").write_text("first\t\tGene00\tGene01\tGene02\n")
    line = f"compare in.h5ad --genes {PANEL} --groupby target --within type --reference ctrl --gene-sets sets.gmt"
    printed = run(f"{line} --all-groups -o out").out
    assert ["B", "b", "150", "/", "150"] in [row.split()[:5] for row in printed.splitlines()]
    bd.tl.bridge(cells, toy.PANEL, groupby="target", within="type")
    bd.tl.compare(cells, ["a", "b"], "ctrl", gene_sets={"first": toy.PANEL[:3]})
    for name in ("overview", "module_differences", "rewiring", "ties", "donor_values"):
        assert_written(name, getattr(bd.get, name)(cells))
    assert set(pd.read_csv("out/membership.csv")["source"]) == {"first"}
    assert {"differences__CD4_CD8__a.graphml", "network_ctrl__B.graphml"} <= {
        file.name for file in Path("out").iterdir()
    }

    # The input may follow --group, and the saved fit's earlier comparisons stay out of the new tables.
    run("compare --group b out/result.h5ad --reference ctrl -o again")
    assert list(pd.read_csv("again/overview.csv")["group"]) == ["b", "b"]


def test_a_comparison_without_modules_keeps_its_results(run, saved):
    run("compare cells.h5ad --genes Gene06,Gene07,Gene08,Gene09 --groupby condition --reference ctrl -o out")
    assert Path("out/modules.csv").read_text() == "module,n_genes,genes,technical\n"
    assert len(pd.read_csv("out/rewiring.csv")) == 4


def test_groups_are_listed_or_repeated():
    assert parse(["compare", "in.h5ad", "--group", "a", "b", "--group", "c", "--reference", "r", "-o", "o"]).group == [
        "a",
        "b",
        "c",
    ]


def test_covariates_of_donors_on_a_saved_fit(run, save):
    cells, donor = toy.make_cells(720), np.arange(720) % 12
    cells.obs = cells.obs.assign(donor=donor.astype(str), batch=donor // 4, site=donor % 2)
    bd.tl.bridge(cells, toy.PANEL, groupby="condition", sample_key="donor")
    save(cells, "fit.h5ad")
    line = "compare fit.h5ad --reference ctrl -o out --donor-covariates"
    assert "--donor-covariates must name a column" in run(f"{line} age", code=1).err
    assert "confounded" in run(f"{line} site", code=1).err
    run(f"{line} batch --categorical batch")
    cells.obs["batch"] = cells.obs["batch"].astype("category")
    bd.tl.compare(cells, "stim", "ctrl", covariates="batch")
    assert_written("rewiring", bd.get.rewiring(cells))


def test_a_scheduler_does_the_work(run, saved, plain_edges):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        run(f"fit cells.h5ad --genes {PANEL} --scheduler {cluster.scheduler_address} -o out")
        assert cluster.scheduler.n_tasks > 0
    toy.assert_same_edges(bd.get.edges(ad.read_h5ad("out/result.h5ad")), plain_edges)


def test_a_scheduler_that_does_not_answer(run, saved, monkeypatch):
    def time_out(*_, **__):
        raise OSError("Timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", time_out)
    assert "No Dask scheduler answers at absent" in run("fit cells.h5ad --scheduler absent -o out", code=1).err
