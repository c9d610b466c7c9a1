"""How good are the top edges, beside the peers'? Run as ``python -m benchmarks.quality``."""

import warnings
from collections import defaultdict
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform
from sklearn.metrics import average_precision_score

import scbdgm as bd

from .common import AS_THEY_ARE, data_folder, gene_set, real_cells, run_experiments, run_peer, seeds

DATA_SETS = ("pbmc3k", "Kang stim", "Kang ctrl monocytes", "AML")
GENE_SETS = (("variable", 200), ("variable", 500), ("random", 300))
# GRNBoost2 sets the pace; every method sees the same cells.
MAX_CELLS = 3000
TOPS = (100, 300)


def rankings(adata: ad.AnnData, **options: object) -> dict[str, np.ndarray]:
    """Return each method's scores over the upper triangle; higher is better, and zero is no edge."""
    bd.tl.bridge(adata, library_size="library_size", **options)
    edges = bd.get.edges(adata)
    ends = [adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b")]

    def ours(values: object) -> np.ndarray:
        half = sparse.coo_matrix((np.abs(values), ends), shape=(adata.n_vars,) * 2).toarray()
        return half + half.T

    used = adata[adata.obs["bridge_used"]]
    logged = np.log1p(used.to_df().to_numpy() * (1e4 / used.obs["library_size"].to_numpy()[:, None]))
    with np.errstate(invalid="ignore"):
        correlation = np.nan_to_num(np.corrcoef(logged.T))
    precision = np.linalg.inv(correlation + 1e-6 * np.eye(adata.n_vars))
    matrices = {
        "scbdgm, default order": ours(np.arange(len(edges), 0, -1)),
        "scbdgm, by z": ours(edges["z"]),
        "scbdgm, by penalised weight": ours(edges["weight"]),
        "Pearson": np.abs(correlation),
        "partial correlation": np.abs(precision) / np.sqrt(np.outer(np.diag(precision), np.diag(precision))),
        "graphical lasso": run_peer("gglasso", used)["scores"],
        "GRNBoost2": run_peer("GRNBoost2", used)["scores"],
    }
    return {method: matrix[np.triu_indices(adata.n_vars, 1)] for method, matrix in matrices.items()}


def top(scores: np.ndarray, size: int) -> np.ndarray:
    best = np.argsort(-scores, kind="stable")[:size]
    return best[scores[best] > 0]


@cache
def string_pairs() -> pd.DataFrame:
    return pd.read_csv(data_folder() / "reference" / "string_v11.5_high.tsv.gz", sep="\t")


def in_string(genes: pd.Index) -> np.ndarray:
    first, second = (genes.get_indexer(string_pairs()[end]) for end in ("gene_a", "gene_b"))
    known, both = np.zeros((len(genes),) * 2, bool), (first >= 0) & (second >= 0)
    known[first[both], second[both]] = True
    return (known | known.T)[np.triu_indices(len(genes), 1)]


def some_cells(name: str, count: int) -> ad.AnnData:
    adata = real_cells(name)
    return adata[np.random.default_rng(0).permutation(adata.n_obs)[:count]].copy()


def string_hits(pilot: bool) -> pd.DataFrame:
    hits: dict[str, dict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(len(TOPS), int)))
    for name in DATA_SETS:
        for kind, size in GENE_SETS:
            adata = gene_set(some_cells(name, MAX_CELLS), kind, size, pilot=pilot)
            known = in_string(adata.var_names)
            for method, scores in rankings(adata).items():
                for column in ("all", name):
                    hits[method][column] += [known[top(scores, count)].sum() for count in TOPS]
    return pd.DataFrame(
        {"STRING pairs in the top 100 / 300": method}
        | {name: " / ".join(map(str, found)) for name, found in row.items()}
        for method, row in hits.items()
    )


def overlap_of_halves(pilot: bool) -> pd.DataFrame:
    shared: dict[str, dict[str, str]] = defaultdict(dict)
    for name in DATA_SETS:
        adata = gene_set(some_cells(name, MAX_CELLS), "variable", 200, pilot=pilot)
        one, other = (rankings(adata[start::2].copy()) for start in (0, 1))
        for method in one:
            counts = [len(np.intersect1d(top(one[method], count), top(other[method], count))) for count in TOPS]
            shared[method][name] = " / ".join(map(str, counts))
    return pd.DataFrame(shared).T.reset_index(names="shared by both halves' top 100 / 300")


def choice_of_defaults(_: bool) -> pd.DataFrame:
    """Repeat the comparison by which the defaults were chosen; always on the tuning half of the genes."""
    variants: list[dict] = [
        {},
        {"dispersion": 1},
        {"dispersion": 2},
        {"family": "poisson"},
        {"max_count": 3},
        {"max_count": 5},
        {"max_count": 10},
        {"lam_factor": 0.8},
        {"lam_factor": 1.2},
        {"loss": "pseudolikelihood"},
    ]
    totals = np.zeros((len(variants), len(TOPS) + 1), int)
    for name in DATA_SETS:
        for kind, size in GENE_SETS:
            adata = gene_set(some_cells(name, MAX_CELLS), kind, size, pilot=True)
            known = squareform(in_string(adata.var_names))
            for total, options in zip(totals, variants, strict=True):
                bd.tl.bridge(adata, library_size="library_size", **options)
                edges = bd.get.edges(adata)
                hits = known[*(adata.var_names.get_indexer(edges[end]) for end in ("gene_a", "gene_b"))]
                total += [*(hits[:count].sum() for count in TOPS), np.sum(edges["padj"] <= 0.05)]
    table = pd.DataFrame(totals, columns=[*(f"STRING pairs in the top {count}" for count in TOPS), "edges at FDR 5%"])
    labels = [", ".join(f"`{name}={value!r}`" for name, value in options.items()) or "defaults" for options in variants]
    table.insert(0, "setting", labels)
    return table


def known_graphs(pilot: bool) -> pd.DataFrame:
    rows = []
    for seed in seeds(5, pilot):
        for name, model in (
            ("Scenario A", bd.sim.scenario_a(100)),
            ("all negative", bd.sim.all_negative(100, n_edges=60, rng=seed)),
        ):
            # A constant library size, because these counts have no depth to remove.
            adata = ad.AnnData(model.sample(500, rng=seed), obs={"library_size": np.full(500, 1e4)})
            rows.append((name, model.theta, rankings(adata, **AS_THEY_ARE)))
        adata = bd.sim.poisson_lognormal(100, 2000, rng=seed)
        rows.append(("Poisson log-normal with depth", adata.varp["true_partial_correlation"], rankings(adata)))
    table = pd.DataFrame(
        {
            "data": name,
            "method": method,
            "precision": average_precision_score(
                sparse.csr_matrix(truth).toarray()[np.triu_indices(100, 1)] != 0, scores
            ),
        }
        for name, truth, by_method in rows
        for method, scores in by_method.items()
    )
    means = table.pivot_table(values="precision", index="method", columns="data", sort=False)
    return means.reset_index(names="average precision")


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(
        __doc__, {run.__name__: run for run in (string_hits, overlap_of_halves, known_graphs, choice_of_defaults)}
    )
