"""Do the edges of real cells hold with other genes, and in other cells? Run as ``python -m benchmarks.real_edges``."""

import warnings
from collections.abc import Iterator
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import data_folder, run_experiments
from .helpers.fits import Fit, by_pair, fit
from .helpers.pairs import string_pairs
from .helpers.populations import POPULATIONS, Population, cells_of, fresh_seeds
from .helpers.twins import twin_of

N_GENES, PANEL, N_PANELS = 300, 60, 8
# The others have fewer than 600 genes that are detected often enough.
WIDE = [name for name in POPULATIONS if name not in ("Perez T cells", "OneK1K B cells")]
COMBAT_MONOCYTES = Population("combat2022_covid_pbmc", "cell_type == 'CD14 monocytes'")
# Nearly all negative edges are in this range of |z|, so the signs are compared within it.
LIKE_Z = (3, 5)
MEGABASE = 1_000_000


def populations(pilot: bool) -> list[str]:
    return ["COVID-19 monocytes"] if pilot else WIDE


@cache
def best_genes(name: str, n_genes: int) -> list[str]:
    return bd.pp.select_genes(cells_of(POPULATIONS[name]), n_genes)


@cache
def fit_of_best(name: str, n_genes: int) -> Fit:
    return fit(cells_of(POPULATIONS[name]), best_genes(name, n_genes))


def random_panels(genes: list[str], pilot: bool) -> Iterator[list[str]]:
    for seed in fresh_seeds(2 if pilot else N_PANELS, pilot):
        yield np.random.default_rng(seed).choice(genes, PANEL, replace=False).tolist()


def panel_counts(panel: Fit, among_300: Fit, among_1000: Fit) -> dict[str, int]:
    direct = panel.direct.index
    return {
        "edges": len(panel.edges),
        "direct": len(direct),
        "hold among 300": np.sum(among_300.pairs.loc[direct, "pval_direct"] < 0.01),
        "hold among 1,000": np.sum(among_1000.pairs.loc[direct, "pval_direct"] < 0.01),
    }


@cache
def all_panels(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in populations(pilot):
        adata, among_1000 = cells_of(POPULATIONS[name]), fit_of_best(name, 1000)
        for panel in random_panels(best_genes(name, N_GENES), pilot):
            counts = panel_counts(fit(adata, panel), fit_of_best(name, N_GENES), among_1000)
            rows.append({"panels from": "the best 300 genes", "cells": name} | counts)
        for panel in random_panels(best_genes(name, 1000), pilot):
            alone = fit(adata, panel)
            # Without a direct edge there is nothing to look up, and the slower fit is saved.
            among_300 = fit(adata, n_genes=N_GENES, include=panel) if len(alone.direct) else alone
            counts = panel_counts(alone, among_300, among_1000)
            rows.append({"panels from": "the best 1,000 genes", "cells": name} | counts)
    return pd.DataFrame(rows)


def panels(pilot: bool) -> pd.DataFrame:
    table = all_panels(pilot).groupby("panels from", sort=False).sum(numeric_only=True)
    for column in ("hold among 300", "hold among 1,000"):
        table[column] /= table["direct"]
    return table.reset_index()


def panels_by_population(pilot: bool) -> pd.DataFrame:
    return all_panels(pilot).groupby(["panels from", "cells"], sort=False).sum().reset_index()


def more_genes(pilot: bool) -> pd.DataFrame:
    rows = {}
    for name in populations(pilot):
        narrow, wide = fit_of_best(name, N_GENES), fit_of_best(name, 2 * N_GENES)
        direct = narrow.direct.index
        rows[name] = {
            "edges": len(narrow.edges),
            "direct": len(direct),
            "direct among 600": direct.isin(wide.direct.index).sum(),
            "`pval_direct` < 0.01 among 600": np.sum(wide.pairs.loc[direct, "pval_direct"] < 0.01),
        }
    table = pd.DataFrame(rows).T
    table.loc["all"] = table.sum()
    return table.reset_index(names="300 genes of")


def are_near(edges: pd.DataFrame) -> np.ndarray:
    """Tell which pairs lie within a megabase. Genes of unknown position do not."""
    path = data_folder() / "reference" / "grch38_positions.tsv.gz"
    positions = pd.read_csv(path, sep="\t", dtype={"chr": str}).drop_duplicates("symbol").set_index("symbol")
    first, second = (positions.reindex(edges[end]).reset_index() for end in ("gene_a", "gene_b"))
    gap = np.maximum(first["start"] - second["end"], second["start"] - first["end"])
    return ((first["chr"] == second["chr"]) & (gap < MEGABASE)).to_numpy()


def kinds_of_edges(pilot: bool) -> pd.DataFrame:
    fits = [fit_of_best(name, N_GENES) for name in populations(pilot)]
    edges = pd.concat([one.edges for one in fits])
    kinds = {
        "direct edges": edges[edges["evidence"] == "direct"],
        "state edges": edges[edges["evidence"] == "state"],
        "as many state edges, by top `score`": pd.concat(
            one.edges.query("evidence == 'state'").nlargest(len(one.direct), "score") for one in fits
        ),
        "all pairs": pd.concat([one.pairs for one in fits]),
    }
    known = by_pair(string_pairs()).index
    return pd.DataFrame(
        {
            "kind": kind,
            "pairs": len(table),
            "negative": np.mean(table["z"] < 0),
            "within a megabase": are_near(table).mean(),
            "in STRING": table.index.isin(known).mean(),
        }
        for kind, table in kinds.items()
    )


@cache
def two_cohorts() -> tuple[ad.AnnData, ad.AnnData, list[str]]:
    """Return both cohorts' monocytes, and the first one's best genes among those that the second detects."""
    first, second = cells_of(POPULATIONS["COVID-19 monocytes"]), cells_of(COMBAT_MONOCYTES)
    detected = second.var_names[np.ravel((second.X > 0).mean(axis=0)) >= 0.05]
    shared = [gene for gene in best_genes("COVID-19 monocytes", 1000) if gene in detected]
    return first, second, shared[:N_GENES]


@cache
def fits_of_cohorts() -> tuple[Fit, Fit]:
    first, second, genes = two_cohorts()
    return fit(first, genes), fit(second, genes)


def looked_up(found: Fit, other: Fit) -> pd.DataFrame:
    """Add to one fit's edges what another makes of them. Its values are positive where the signs agree."""
    edges = found.edges[found.edges.index.isin(other.pairs.index)]
    there, signs = other.pairs.loc[edges.index], np.sign(edges["z"])
    return edges.assign(
        sign=np.where(signs > 0, "positive", "negative"),
        size=edges["estimate"].abs(),
        size_there=signs * there["estimate"],
        replicates=(signs * there["z"] > 0) & (there["pval"] < 0.05),
    )


def replication(_: bool) -> pd.DataFrame:
    edges = looked_up(*fits_of_cohorts())
    return pd.DataFrame(
        {
            "`evidence`": evidence,
            "sign": sign,
            "edges": len(own),
            "median size of z": own["z"].abs().median(),
            "median `score`": own["score"].median(),
            "same sign in COMBAT": np.mean(own["size_there"] > 0),
            "and p < 0.05": own["replicates"].mean(),
        }
        for sign in ("positive", "negative")
        for evidence, own in edges[edges["sign"] == sign].groupby("evidence", observed=True)
    )


def across_halves(adata: ad.AnnData, genes: list[str], units: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Deal the ``units`` to two halves, and look up each half's edges in the other."""
    in_first = units.isin(rng.permutation(np.unique(units))[::2])
    one, other = fit(adata[in_first].copy(), genes), fit(adata[~in_first].copy(), genes)
    return pd.concat([looked_up(one, other), looked_up(other, one)])


def second_looks(pilot: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    first, second, genes = two_cohorts()
    found, in_second = fits_of_cohorts()
    yield "COMBAT", looked_up(found, in_second)

    same_genes = second[:, second.var_names.isin(first.var_names)].copy()
    same_genes.obs = same_genes.obs[["donor"]]  # without the totals over all genes
    yield "COMBAT, with totals over the same genes", looked_up(found, fit(same_genes, genes))

    each_cell = first.obs_names.to_series()
    for seed in fresh_seeds(1 if pilot else 3, pilot):
        rng = np.random.default_rng(seed)
        twin = twin_of(first, genes, 12, rng).adata
        yield "the other half of the donors", across_halves(first, genes, first.obs["donor"], rng)
        yield "the other half of the cells", across_halves(first, genes, each_cell, rng)
        yield "the other half of a twin", across_halves(twin, genes, each_cell, rng)
    yield "the same cells, among 600 genes", looked_up(found, fit_of_best("COVID-19 monocytes", 2 * N_GENES))


def negative_edges(pilot: bool) -> pd.DataFrame:
    edges = pd.concat(table.assign(where=where) for where, table in second_looks(pilot))
    edges = edges[edges["z"].abs().between(*LIKE_Z)]
    rows = []
    for where, own in edges.groupby("where", sort=False):
        both = [own[own["sign"] == sign] for sign in ("positive", "negative")]
        shares = {
            "`correlation` has their sign": [np.mean(one["correlation"] * one["z"] > 0) for one in both],
            "replicate": [one["replicates"].mean() for one in both],
            "share of `estimate` kept": [one["size_there"].sum() / one["size"].sum() for one in both],
        }
        row = {"positive / negative edges, in": where, "edges": " / ".join(f"{len(one):,}" for one in both)}
        rows.append(row | {name: "{:.0%} / {:.0%}".format(*values) for name, values in shares.items()})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = (replication, negative_edges, more_genes, kinds_of_edges, panels, panels_by_population)
    run_experiments(__doc__, {run.__name__: run for run in experiments})
