"""Is what we call detectable found four times in five? Run as ``python -m benchmarks.detectable``."""

import logging
import warnings
from collections.abc import Callable

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import real_cells, run_experiments
from .helpers.plantings import Population, population
from .own_ties import seeds

POPULATIONS = ["COVID-19 monocytes", "COVID-19 memory CD4"]
N_FITTED, RUNS_PER_FEATURE = 100, 8
# Alters some genes in the `rows` of counts, by a strength from 0 to 1. The same seed draws the same noise.
Planting = Callable[[np.ndarray, np.ndarray, np.ndarray, Population, float, np.random.Generator], None]


def lower(
    x: np.ndarray, rows: np.ndarray, genes: np.ndarray, _: Population, strength: float, rng: np.random.Generator
) -> None:
    x[np.ix_(rows, genes)] = rng.binomial(x[np.ix_(rows, genes)], 0.3**strength)


def loosen(
    x: np.ndarray, rows: np.ndarray, genes: np.ndarray, cells: Population, strength: float, rng: np.random.Generator
) -> None:
    """Shuffle each gene among a share of each donor's cells of like depth."""
    rows = rows[rng.random(len(rows)) < strength]
    strata = (
        4 * cells.donor[rows] + pd.qcut(x[rows].sum(axis=1), 4, labels=False, duplicates="drop") if len(rows) else rows
    )
    for stratum in np.unique(strata):
        where = np.ix_(rows[strata == stratum], genes)
        x[where] = rng.permuted(x[where], axis=0)


def tighten(
    x: np.ndarray, rows: np.ndarray, genes: np.ndarray, _: Population, strength: float, rng: np.random.Generator
) -> None:
    """Give two genes extra counts, whose noise they share in a fifth of all cells, and in more of the `rows`."""
    noise, share = rng.gamma(0.7, 1 / 0.7, (len(x), 2)), np.full(len(x), 0.2)
    share[rows] += 0.8 * strength
    noise[:, 1] = np.where(rng.random(len(x)) < share, *noise.T)
    x[:, genes] += rng.poisson(2 * noise * np.outer(x.sum(axis=1), x[:, genes].sum(axis=0)) / x.sum())


PLANTINGS: dict[str, Planting] = {"activity": lower, "coherence": loosen, "gene": loosen, "pair": tighten}


def features(test: str, cells: Population, count: int, rng: np.random.Generator) -> list[tuple[str, np.ndarray]]:
    """Choose among features that are strong enough to lose a detectable amount."""
    members = cells.members[cells.members["gene"].isin(fitted(cells))]
    if test == "pair":
        near_one_count = fitted(cells)[np.argsort(np.abs(np.log(cells.counts[:, fitted(cells)].mean(axis=0))))[:40]]
        return [(" ~ ".join(cells.genes[pair]), pair) for pair in rng.choice(near_one_count, (count, 2), replace=False)]
    if test == "gene":
        strong = members.nlargest(20, "weight")["gene"]
        return [(cells.genes[gene], np.array([gene])) for gene in rng.choice(strong, count, replace=False)]
    by_module = members.groupby("source", observed=True)
    coherent = by_module["weight"].mean()[by_module.size() >= 5].nlargest(count).index
    return [(module, by_module.get_group(module)["gene"].to_numpy()) for module in coherent]


def fitted(cells: Population) -> np.ndarray:
    return np.sort(cells.members.nlargest(N_FITTED, "weight")["gene"].to_numpy())


def planted_test(
    cells: Population, test: str, feature: tuple[str, np.ndarray], strength: float, seed: int
) -> pd.Series:
    """Plant in a random half of the donors, and return the feature's row of `get.findings`."""
    rng, counts = np.random.default_rng(seed), cells.counts.copy()
    is_altered = rng.permutation(cells.donor.max() + 1)[cells.donor] % 2 == 0
    PLANTINGS[test](counts, np.flatnonzero(is_altered), feature[1], cells, strength, rng)
    adata = cells.as_anndata(counts, side=np.where(is_altered, "a", "b"))
    bd.tl.bridge(adata, list(cells.genes[fitted(cells)]), groupby="side", sample_key="donor")
    bd.tl.compare(adata, "a", "b", gene_sets=cells.members[cells.members["gene"].isin(fitted(cells))])
    rows = bd.get.findings(adata, fdr=None).query("test == @test")
    return rows[rows["feature"].str.split(" ~ ").map(set) == set(feature[0].split(" ~ "))].iloc[0]


def planted_at_detectable(pilot: bool) -> pd.DataFrame:
    """For each feature, two runs without a change give `detectable`, and two with one give the strength to reach it."""
    rows = []
    for test in PLANTINGS:
        runs = []
        for name in POPULATIONS:
            cells, first = population(name), 100 * seeds(1, pilot)[0]
            for number, feature in enumerate(features(test, cells, 2 if pilot else 4, np.random.default_rng(first))):
                own_seeds = first + 10 * number + np.arange(2 + RUNS_PER_FEATURE)
                without, changed = (
                    pd.DataFrame([planted_test(cells, test, feature, strength, seed) for seed in own_seeds[:2]])
                    for strength in (0, 0.5)
                )
                size = without["detectable"].mean()
                strength = 0.5 * size / abs(changed["delta"].mean() - without["delta"].mean())
                for seed in own_seeds[2:] if strength <= 1 else []:
                    row = planted_test(cells, test, feature, strength, seed)
                    runs.append((row["padj"] <= 0.05, abs(row["delta"]) / size, row["se"] / size))
        found, sizes, errors = np.transpose(runs)
        rows.append(
            {
                "test": test,
                "runs": len(runs),
                "share found": found.mean(),
                "change over detectable": sizes.mean(),
                "its spread over the error": sizes.std() / errors.mean(),
            }
        )
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def with_donors(cells: ad.AnnData, n_donors: int, rng: np.random.Generator, **options: object) -> ad.AnnData:
    donors = cells.obs.drop_duplicates("donor").groupby("condition", observed=True)
    adata = cells[cells.obs["donor"].isin(donors.sample(n_donors, random_state=rng)["donor"])].copy()
    bd.tl.bridge(adata, options["genes"], groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "Severe", "HC", gene_sets=options["gene_sets"])
    return adata


def projected_errors(pilot: bool) -> pd.DataFrame:
    """Predict from 5 donors a group the errors of 13, for the same genes and modules."""
    study, ratios = real_cells("COVID-19"), []
    for name, cell_type in (
        ("COVID-19 monocytes", "Mono_Classical"),
        ("COVID-19 NK", "NK"),
        ("COVID-19 memory CD4", "CD4_Mem"),
    ):
        cells = study[study.obs["cell_type"] == cell_type]
        shared = {"genes": list(population(name).genes), "gene_sets": population(name).members}
        for seed in seeds(5, pilot):
            rng = np.random.default_rng(seed)
            predicted = bd.get.power(with_donors(cells, 5, rng, **shared), n_donors=13)
            real = bd.get.power(with_donors(cells, 13, rng, **shared))
            both = predicted.merge(real, on=["test", "feature"], suffixes=("", "_real"))
            ratios.append(both.assign(ratio=both["se"] / both["se_real"])[["test", "ratio"]])
    by_test = pd.concat(ratios).assign(miss=lambda table: (table["ratio"] - 1).abs()).groupby("test", sort=False)
    columns = {"predicted over real error": ("ratio", "median"), "share by which it misses": ("miss", "median")}
    return by_test.agg(**columns).reset_index()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {run.__name__: run for run in (planted_at_detectable, projected_errors)})
