"""The comparison beside memento and Fisher's z. Run as ``python -m benchmarks.rewiring_peers``."""

import logging
import time
import warnings
from collections.abc import Callable

import anndata as ad
import numpy as np
import pandas as pd
from scipy import stats

import scbdgm as bd

from .helpers.common import run_experiments, seeds
from .helpers.studies import COMPARISONS, NULLS, chosen_genes, with_sides

NULL_RUNS = 2
# memento resamples each pair, so it gets a sample of them: the most correlated, where changes are likeliest.
MEMENTO_PAIRS, MEMENTO_RESAMPLES, CAPTURE_RATE = 40, 1000, 0.07


def logged(adata: ad.AnnData) -> np.ndarray:
    return np.log1p(adata.X.toarray() * (1e4 / adata.obs["total_counts"].to_numpy()[:, None]))


def fisher_z(adata: ad.AnnData) -> np.ndarray:
    """Return p-values for equal Pearson correlations, with cells as independent."""
    values, pairs = logged(adata), np.triu_indices(adata.n_vars, 1)
    sides = [values[adata.obs["side"] == side] for side in "ab"]
    with np.errstate(invalid="ignore", divide="ignore"):
        one, other = (np.arctanh(np.corrcoef(side.T)[pairs]) for side in sides)
    return 2 * stats.norm.sf(np.abs(one - other) / np.sqrt(sum(1 / (len(side) - 3) for side in sides)))


def memento_by_donor(adata: ad.AnnData) -> np.ndarray:
    import memento

    adata = adata.copy()
    adata.X, adata.obs["capture_rate"] = adata.X.astype(float), CAPTURE_RATE
    adata.obs["treated"] = (adata.obs["side"] == "a").astype(int)
    memento.setup_memento(adata, q_column="capture_rate")
    memento.create_groups(adata, label_columns=["treated", "donor"])
    memento.compute_1d_moments(adata, min_perc_group=0.7)
    first, second = np.triu_indices(adata.n_vars, 1)
    best = np.argsort(-np.nan_to_num(np.corrcoef(logged(adata).T)[first, second]))[:MEMENTO_PAIRS]
    memento.compute_2d_moments(
        adata, list(zip(adata.var_names[first[best]], adata.var_names[second[best]], strict=True))
    )
    samples = memento.get_groups(adata)
    is_paired = samples["donor"].duplicated(keep=False).mean() > 0.5
    memento.ht_2d_moments(
        adata,
        treatment=samples[["treated"]],
        covariate=pd.get_dummies(samples["donor"], dtype=float) if is_paired else None,
        num_boot=MEMENTO_RESAMPLES,
        resample_rep=True,
        verbose=0,
    )
    return memento.get_2d_ht_result(adata)["corr_pval"].to_numpy()


def ours(adata: ad.AnnData, covariate: str | None) -> tuple[int, int, float]:
    start = time.process_time()
    bd.tl.bridge(adata, groupby="side", sample_key="donor", covariates=covariate, n_jobs=1)
    bd.tl.compare(adata, "a", "b", n_jobs=1)
    [row] = bd.get.overview(adata).to_dict("records")
    return row["n_genes"], row["n_pairs"], time.process_time() - start


def peer(test: Callable[[ad.AnnData], np.ndarray], adata: ad.AnnData) -> tuple[int, float]:
    start = time.process_time()
    pvals = test(adata)
    return int(np.sum(stats.false_discovery_control(pvals[~np.isnan(pvals)]) <= 0.05)), time.process_time() - start


def beside_peers(pilot: bool) -> pd.DataFrame:
    cases = {
        f"null: {null.name}, {null.cells}": [
            (null.make(chosen_genes(null.cells, pilot), seed), None) for seed in seeds(1 if pilot else NULL_RUNS, pilot)
        ]
        for null in NULLS
        if "donor" in null.units
    }
    for name, group, reference, covariate in COMPARISONS:
        real = chosen_genes(name, pilot, "condition")
        cases[f"{name}, {group} against {reference}"] = [(with_sides(real, real.obs["condition"] == group), covariate)]
    rows = []
    for name, runs in cases.items():
        found = [
            (*ours(adata, covariate), *peer(fisher_z, adata), *peer(memento_by_donor, adata))
            for adata, covariate in runs
        ]
        genes, pairs, seconds, fisher, fisher_seconds, memento, memento_seconds = zip(*found, strict=True)
        counts = {"our genes": genes, "our pairs": pairs, "Fisher's z": fisher, f"memento, of {MEMENTO_PAIRS}": memento}
        times = " / ".join(f"{np.mean(one):.1f}" for one in (seconds, fisher_seconds, memento_seconds))
        rows.append(
            {"comparison": name}
            | {method: ", ".join(f"{count:,}" for count in by_run) for method, by_run in counts.items()}
            | {"seconds: ours / Fisher / memento": times}
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {"beside_peers": beside_peers})
