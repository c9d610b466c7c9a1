"""Are changed edges found, and does the agreement's interval hold? Run as ``python -m benchmarks.edge_changes``."""

import logging
import warnings

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import AS_THEY_ARE, real_cells, run_experiments
from .helpers.plantings import DULL, EIGHT, SOURCES, population, shared_noise
from .own_ties import compared, seeds

PLANTED = "20 edges appear"
UNPAIRED = [name for name in SOURCES if not name.startswith("Kang")]


def pairs_of(table: pd.DataFrame) -> set[frozenset[str]]:
    return set(map(frozenset, table[["gene_a", "gene_b"]].to_numpy()))


def altered(name: str, alteration: str, seed: int) -> tuple[ad.AnnData, set[frozenset[str]]]:
    """Return a population with one half of each donor's cells altered, and the edges that changed."""
    cells, rng = population(name), np.random.default_rng([seed, list(SOURCES).index(name)])
    counts, is_altered = cells.counts.copy(), rng.random(len(cells.counts)) < 0.5
    pairs = ({PLANTED: shared_noise} | DULL)[alteration](counts, np.flatnonzero(is_altered), cells, rng)
    truth = set() if pairs is None else {frozenset(cells.genes[pair]) for pair in pairs}
    return cells.as_anndata(counts, side=np.where(is_altered, "a", "b")), truth


def scored(adata: ad.AnnData, truth: set[frozenset[str]]) -> dict[str, float]:
    overview = compared(adata)
    found = pairs_of(bd.get.differences(adata, fdr=0.05))
    return {
        "runs": 1,
        "planted edges found": len(found & truth),
        "other pairs": len(found - truth),
        "runs with other pairs": int(bool(found - truth)),
        "intervals that reach 1": int(overview["agreement_high"] == 1),
        "agreement": overview["agreement"],
    }


def summed(runs: list[dict[str, float]]) -> dict[str, object]:
    table = pd.DataFrame(runs)
    return table.drop(columns="agreement").sum().to_dict() | {"mean agreement": table["agreement"].mean()}


def planted_edges(pilot: bool) -> pd.DataFrame:
    rows = []
    for alteration in [PLANTED, *DULL]:
        runs = [scored(*altered(name, alteration, seed)) for name in EIGHT for seed in seeds(3, pilot)]
        rows.append({"one half of each donor's cells": alteration} | summed(runs))
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def shuffled_edges(pilot: bool) -> pd.DataFrame:
    rows = []
    for share, described in ((1, "half of the donors"), (1 / 3, "half of the donors, at a third of the depth")):
        runs = []
        for name in UNPAIRED:
            cells = population(name)
            donors = np.flatnonzero(np.bincount(cells.donor) >= 20)
            for seed in seeds(15 if share == 1 else 5, pilot):
                rng, counts = np.random.default_rng(seed), cells.counts.copy()
                is_first = np.isin(cells.donor, rng.choice(donors, len(donors) // 2, replace=False))
                counts[is_first] = rng.binomial(counts[is_first], share)
                runs.append(scored(cells.as_anndata(counts, side=np.where(is_first, "a", "b")), set()))
        rows.append({"against the rest": described} | summed(runs))
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows).drop(columns="planted edges found")


def true_agreement(adata: ad.AnnData) -> float:
    edges = bd.get.edges(adata, pooled=True, fdr=0.05)
    ends = tuple(adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))
    one, other = (adata.varp[name].toarray()[ends] for name in ("true_disease", "true_control"))
    return one @ other / np.sqrt((one @ one) * (other @ other))


def known_agreement(pilot: bool) -> pd.DataFrame:
    rows = []
    for n_changed in (0, 10, 40):
        runs = []
        for seed in seeds(20, pilot):
            adata = bd.sim.two_conditions(n_changed=n_changed, rng=seed)
            bd.tl.bridge(adata, groupby="condition", sample_key="donor", **AS_THEY_ARE)
            bd.tl.compare(adata, "disease", "control")
            found, truth = bd.get.overview(adata).iloc[0], true_agreement(adata)
            covers = found["agreement_low"] <= round(truth, 9) <= found["agreement_high"]
            runs.append({"true agreement": truth, "estimate": found["agreement"], "share covered": covers})
        rows.append({"of 80 edges changed": n_changed} | pd.DataFrame(runs).mean().to_dict())
    return pd.DataFrame(rows)


def real_agreement(_: bool) -> pd.DataFrame:
    rows = []
    for name, groupby, group, reference in (
        ("COVID-19 monocytes", "condition", "Severe", "HC"),
        ("Kang monocytes", "condition", "stim", "ctrl"),
        ("COVID-19 memory CD8 and B", "cell_type", "CD8_Mem", "B_Mem"),
    ):
        adata = real_cells(name)
        bd.tl.bridge(adata, n_genes=300, groupby=groupby, sample_key="donor")
        bd.tl.compare(adata, group, reference)
        found = bd.get.overview(adata).iloc[0]
        n_edges = [len(bd.get.edges(adata, one, fdr=0.05)) for one in (group, reference)]
        rows.append(
            {
                "by donor": f"{name}, {group} against {reference}",
                "edges of each": " / ".join(map(str, n_edges)),
                "pooled edges": len(bd.get.edges(adata, pooled=True, fdr=0.05)),
                "pairs that differ": int(found["n_pairs"]),
                "agreement": "{:.2f} ({:.2f} to {:.2f})".format(*found.filter(like="agreement")),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    experiments = planted_edges, shuffled_edges, known_agreement, real_agreement
    run_experiments(__doc__, {run.__name__: run for run in experiments})
