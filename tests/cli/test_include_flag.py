from pathlib import Path

import pandas as pd
import pytest


@pytest.mark.parametrize(
    ("flags", "added"),
    [
        ("--include Gene10", ["Gene10"]),
        ("--include Gene09,Gene10", ["Gene09", "Gene10"]),
        ("--include Gene08 Gene09 --include Gene10", ["Gene08", "Gene09", "Gene10"]),
        ("--include more.csv --genes-column second", ["Gene09", "Gene10"]),
    ],
)
def test_names_or_a_file_join_the_genes(run, saved, flags, added):
    Path("more.csv").write_text("first,second\nGene06,Gene09\nGene07,Gene10\n")
    Path("Gene10").mkdir()
    run(f"fit cells.h5ad --genes Gene00,Gene01 {flags} --out Gene10")
    assert pd.read_csv("Gene10/genes.csv")["gene"].tolist() == ["Gene00", "Gene01", *added]


def test_an_unknown_gene_is_named(run, saved):
    assert "left out: Nope" in run("fit cells.h5ad --n-genes 4 --include Nope --out out").err


def test_a_saved_fit_cannot_gain_a_gene(run, saved):
    outcome = run("compare cells.h5ad --reference ctrl --include Gene10 --out out", code=2)
    assert "--include cannot change a saved fit" in outcome.err
