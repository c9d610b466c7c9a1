"""Are direct edges the ties that were planted? Run as ``python -m benchmarks.direct_edges``."""

import warnings
from collections.abc import Iterator
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import scbdgm as bd

from .helpers.common import run_experiments
from .helpers.fits import Fit, by_pair, fit
from .helpers.graphical_lasso import at_pairs, peers_rankings, ranking_on_our_scale
from .helpers.pairs import top
from .helpers.populations import POPULATIONS, cells_of, fresh_seeds
from .helpers.twins import N_TIES, Twin, twin_of

N_GENES, PANEL, FEW_TIES = 300, 60, 10
PROGRAMS = (5, 10, 15, 20)


def gene_sets(twin: Twin, rng: np.random.Generator) -> dict[str, list[str]]:
    genes, tied = twin.adata.var_names, twin.ties.ravel().tolist()
    untied = rng.choice(genes.difference(tied), PANEL - 2 * FEW_TIES, replace=False).tolist()
    return {
        f"{N_GENES} genes, {N_TIES} ties": list(genes),
        f"{PANEL} genes, {N_TIES} ties": tied,
        f"{PANEL} genes, {FEW_TIES} ties": tied[: 2 * FEW_TIES] + untied,
    }


def counts_of(found: Fit, planted: pd.Index) -> dict[str, int]:
    return {
        "planted": found.pairs.index.isin(planted).sum(),
        "edges": len(found.edges),
        "planted edges": found.edges.index.isin(planted).sum(),
        "direct": len(found.direct),
        "planted direct": found.direct.index.isin(planted).sum(),
    }


def beside_peers(found: Fit, planted: pd.Index, peers: dict[str, list[pd.DataFrame]]) -> Iterator[dict]:
    """Score each method's ranking of the fitted pairs. A peer gets its best setting for each measure."""
    pairs, n_direct = found.pairs, len(found.direct)
    is_planted = pairs.index.isin(planted)
    rankings = {
        "scbdgm, by `pval_direct`": [-np.log(pairs["pval_direct"].to_numpy(float).clip(1e-300))],
        "scbdgm, by `score`": [pairs["score"].to_numpy()],
    }
    rankings |= {name: [at_pairs(table, pairs) for table in tables] for name, tables in peers.items()}
    for method, settings in rankings.items():
        yield {
            "method": method,
            "top": n_direct,
            "hits": max(is_planted[top(scores, n_direct)].sum() for scores in settings),
            "average precision": max(average_precision_score(is_planted, scores) for scores in settings),
        }


@cache
def all_twins(pilot: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the counts of every fit, and the rankings' scores in one twin of each population."""
    counts, rankings = [], []
    for number, name in enumerate(["OneK1K B cells"] if pilot else POPULATIONS):
        real = cells_of(POPULATIONS[name])
        genes = bd.pp.select_genes(real, N_GENES)
        for seed, n_programs in zip(fresh_seeds(len(PROGRAMS), pilot), PROGRAMS, strict=True):
            rng = np.random.default_rng([seed, number])
            twin = twin_of(real, genes, n_programs, rng)
            planted = by_pair(pd.DataFrame(twin.ties, columns=["gene_a", "gene_b"])).index
            # The peers are slow. They see all genes, from which a panel's state is read too.
            has_peers = n_programs == PROGRAMS[number % len(PROGRAMS)]
            peers = peers_rankings(twin.adata) | ranking_on_our_scale(twin.adata) if has_peers else {}
            for label, fitted in gene_sets(twin, rng).items():
                found, case = fit(twin.adata, fitted), {"fitted": label, "twins of": name, "programs": n_programs}
                counts.append(case | counts_of(found, planted))
                if has_peers:
                    rankings.extend(case | row for row in beside_peers(found, planted, peers))
    return pd.DataFrame(counts), pd.DataFrame(rankings)


def shares_by(counts: pd.DataFrame, column: str) -> pd.DataFrame:
    sums = counts.groupby(["fitted", column], sort=False).sum(numeric_only=True)
    sums = sums.loc[counts["fitted"].unique()]
    table = {
        "edges": sums["edges"],
        "edges not planted": 1 - sums["planted edges"] / sums["edges"],
        "direct": sums["direct"],
        "direct not planted": 1 - sums["planted direct"] / sums["direct"],
        "ties that are edges": sums["planted edges"] / sums["planted"],
        "of those, direct": sums["planted direct"] / sums["planted edges"],
    }
    return pd.DataFrame(table).reset_index()


def twins(pilot: bool) -> pd.DataFrame:
    counts = all_twins(pilot)[0]
    is_held_out = [POPULATIONS[name].is_held_out for name in counts["twins of"]]
    return shares_by(counts.assign(populations=np.where(is_held_out, "held out", "used in tuning")), "populations")


def twins_by_population(pilot: bool) -> pd.DataFrame:
    return shares_by(all_twins(pilot)[0], "twins of")


def twins_by_programs(pilot: bool) -> pd.DataFrame:
    return shares_by(all_twins(pilot)[0], "programs")


def twins_beside_peers(pilot: bool) -> pd.DataFrame:
    means = all_twins(pilot)[1].groupby(["method", "fitted"], sort=False).mean(numeric_only=True)
    precision = (means["hits"] / means["top"]).map("{:.2f}".format)
    cells = precision + " / " + means["average precision"].map("{:.2f}".format)
    table = cells.unstack().reindex(index=cells.index.unique("method"), columns=cells.index.unique("fitted"))
    return table.reset_index(names="precision at the top / average precision")


def direct_in_scenario_a(pilot: bool) -> pd.DataFrame:
    families = {"BNB1": ("nb", 1), "BNB2": ("nb", 2), "Poisson": ("poisson", 1)}
    rows = []
    for name, (n_cells, n_genes) in product(families, [(200, 100), (500, 100), (1000, 150)]):
        family, dispersion = families[name]
        model = bd.sim.scenario_a(n_genes, family=family, dispersion=dispersion)
        samples = [model.sample(n_cells, rng=seed) for seed in fresh_seeds(1 if pilot else 5, pilot)]
        edges = pd.concat(bd.BRIDGE(inference=True, n_jobs=1).fit(counts).edges_ for counts in samples)
        is_true = np.ravel(model.theta[edges["gene_a"].to_numpy(int), edges["gene_b"].to_numpy(int)]) != 0
        n_true = len(samples) * np.count_nonzero(model.theta) // 2
        is_direct = edges["evidence"] == "direct"
        rows.append(
            {
                "Scenario A": name,
                "cells": n_cells,
                "genes": n_genes,
                "true edges that are significant": np.sum(is_true & (edges["padj"] <= 0.05)) / n_true,
                "that are direct": np.sum(is_true & is_direct) / n_true,
                "edges called `state`": np.sum(edges["evidence"] == "state"),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    experiments = (twins, twins_by_population, twins_by_programs, twins_beside_peers, direct_in_scenario_a)
    run_experiments(__doc__, {run.__name__: run for run in experiments})
