"""The many ways to name genes."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from toy import PANEL, assert_same_edges, fitted_edges

import scbdgm as bd

THREE = ["Gene01", "Gene04", "Gene07"]


def chosen(adata, genes=None, **options):
    return list(bd.pp.bin_counts(adata, genes, **options).var_names)


@pytest.mark.parametrize(
    "form",
    [list, tuple, set, iter, np.array, pd.Index, pd.Series, pd.Categorical, lambda names: dict.fromkeys(names).keys()],
)
def test_names_in_any_container(cells, form):
    assert chosen(cells, form([*THREE[::-1], THREE[0]])) == THREE


def test_masks(cells):
    cells.var["mine"] = mask = cells.var_names.isin(THREE)
    series = cells.var["mine"]
    cells.var["gaps"] = series.astype("boolean").where(mask)
    longer = pd.concat([pd.Series({"other": True}), series])
    for genes in ("mine", "gaps", mask, list(mask), iter(mask), series, series[::-1], pd.Series(mask), longer):
        assert chosen(cells, genes) == THREE
    with pytest.raises(ValueError, match="index of `genes` does not name each"):
        chosen(cells, series.rename(str.lower))


@pytest.mark.parametrize(
    ("genes", "error", "message"),
    [
        ("Gene01", ValueError, "'Gene01' is one gene"),
        (["Gene01"], ValueError, "Fewer than two of the genes"),
        ([], ValueError, "Fewer than two of the genes"),
        ([0, 1, 2], ValueError, "named like Gene00"),
        ("hvg", ValueError, "must name a column of `adata.var`"),
        ([True, False], ValueError, "each of the 12 rows"),
        (np.zeros(12, bool), ValueError, "at least two genes"),
        (500, TypeError, "select_genes"),
        ({"T": THREE}, TypeError, "flat list"),
        (pd.DataFrame({"gene": THREE}), TypeError, "flat list"),
    ],
)
def test_unusable_genes(cells, genes, error, message):
    with pytest.raises(error, match=message):
        bd.tl.bridge(cells, genes)


def test_wrong_case_and_absent_genes(cells, plain_edges):
    with pytest.warns(UserWarning, match="letter case|not in the data") as caught:
        edges = fitted_edges(cells, [*(gene.upper() + " " for gene in PANEL), "XIST"])
    assert len(caught) == 2
    assert_same_edges(edges, plain_edges)
    assert bd.get.genes(cells).set_index("gene").loc["XIST", "left_out"] == "not in the data"
    assert bd.get.summary(cells)["n_genes_left_out"].item() == 1


def test_ensembl_ids(cells, plain_edges):
    cells.var["symbol"] = pd.Categorical(cells.var_names)
    cells.var_names = [f"ENSG{number:011}" for number in range(12)]
    with pytest.raises(ValueError, match="pass `gene_symbols='symbol'`"):
        bd.tl.bridge(cells, PANEL)
    assert_same_edges(fitted_edges(cells, gene_symbols="symbol"), plain_edges)
    assert_same_edges(fitted_edges(cells, cells.var_names[:11], gene_symbols="symbol"), plain_edges)


def test_shared_and_missing_symbols(cells):
    cells.var["symbol"] = ["A", "A", None, " ", *"BCDEFGHI"]
    labels = bd.pp.bin_counts(cells, gene_symbols="symbol").var["label"]
    assert list(labels[:5]) == ["A (Gene00)", "A (Gene01)", "Gene02", "Gene03", "B"]
    with pytest.raises(ValueError, match=r"'A' matches 2 genes.*Gene00, Gene01"):
        chosen(cells, ["A", "B", "C"], gene_symbols="symbol")


def test_duplicate_names_matter_only_among_the_chosen(cells):
    expected = fitted_edges(cells.copy(), PANEL[:10])
    cells.var_names = [*PANEL[:10], "Twin", "Twin"]
    for genes in (None, ["Twin", *THREE]):
        with pytest.raises(ValueError, match=r"Twin.*var_names_make_unique"):
            bd.tl.bridge(cells, genes)
    assert_same_edges(fitted_edges(cells, PANEL[:10]), expected)


def test_default_genes(cells, monkeypatch):
    assert chosen(cells) == list(cells.var_names)
    monkeypatch.setattr("scbdgm.pp._select_genes.MAX_DEFAULT_GENES", 4)
    counts = cells.X.toarray().astype(float)
    scaled = counts / counts.sum(axis=1, keepdims=True)
    top = np.sort(np.argsort(scaled.var(axis=0) / scaled.mean(axis=0))[-4:])
    assert chosen(cells, qc=False) == list(cells.var_names[top])
    cells.var["highly_variable"] = cells.var_names.isin(THREE)
    assert chosen(cells) == THREE


def test_genes_left_out_are_listed_and_do_not_affect_the_rest(cells):
    cells.obs["depth"] = np.ravel(cells.X.sum(axis=1))
    plain_edges = fitted_edges(cells, library_size="depth")
    extra = np.column_stack([np.zeros(480), 2 * (np.arange(480) < 4), cells.X[:, [0]].toarray(), cells.obs["depth"]])
    names = ["Silent", "Rare", "Twin", "Steady"]
    adata = ad.AnnData(np.hstack([cells.X.toarray(), extra]), cells.obs, pd.DataFrame(index=[*cells.var_names, *names]))
    with pytest.warns(UserWarning, match=r"Left out 4 of 15 genes: Rare \(detected in fewer than 10 cells\)"):
        assert_same_edges(fitted_edges(adata, PANEL + names, library_size="depth"), plain_edges)
    assert bd.get.genes(adata).set_index("gene")["left_out"][names].tolist() == [
        "never detected",
        "detected in fewer than 10 cells",
        "identical to Gene00",
        "at one level in all but fewer than 10 cells",
    ]
    assert list(adata.var_names[adata.var["bridge_used"]]) == PANEL


@pytest.mark.parametrize("argument", ["dispersion", "max_count"])
def test_values_per_gene(cells, argument):
    by_name = {"Gene07": 4, "Gene01": 5, "Gene04": 6}
    over_var = [by_name.get(gene, 9) for gene in cells.var_names]
    for values in (by_name, pd.Series(by_name), [4, 5, 6], np.array(over_var), pd.Series(over_var, cells.var_names)):
        bd.tl.bridge(cells, list(by_name), **{argument: values})
        assert bd.get.genes(cells).set_index("gene")[argument].to_dict() == by_name
    for genes, values, message in [
        (THREE, {"Gene01": 2}, "no value for Gene04, Gene07"),
        (THREE, [1, 2], "2 values for 3 genes"),
        (THREE, [1, np.nan, 2], "positive"),
        (set(THREE), [1, 2, 3], "no order"),
    ]:
        with pytest.raises(ValueError, match=message):
            bd.tl.bridge(cells, genes, **{argument: values})
