"""Runs one peer on a saved count matrix. Needs only the peers' own environment, not scbdgm.

Usage: ``python benchmarks/peers.py METHOD COUNTS.npz OUT.npz [N_NODES]``. ``COUNTS.npz`` holds dense
``counts`` and ``library_size``. A nodewise method fits ``N_NODES`` genes, and its time is scaled to all.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

N_LAMS, LAST_SHARE = 30, 1 / 20
# Takes the other genes, the response and the penalties; returns the last intercept and weights.
Lasso = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[float, np.ndarray]]


def adelie_path(others: np.ndarray, y: np.ndarray, lams: np.ndarray) -> tuple[float, np.ndarray]:
    import adelie

    glm = adelie.glm.poisson(y.astype(np.float32))
    state = adelie.grpnet(
        others, glm, lmda_path=lams.astype(np.float32), early_exit=False, progress_bar=False, n_threads=1
    )
    return state.intercepts[-1], state.betas[-1].toarray().ravel()


def glum_path(others: np.ndarray, y: np.ndarray, lams: np.ndarray) -> tuple[float, np.ndarray]:
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(family="poisson", l1_ratio=1, alpha=list(lams), alpha_search=True).fit(others, y)
    return model.intercept_path_[-1], model.coef_path_[-1]


def skglm_path(others: np.ndarray, y: np.ndarray, lams: np.ndarray) -> tuple[float, np.ndarray]:
    from skglm.datafits import Poisson
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    coef, eta = np.zeros(others.shape[1] + 1), np.zeros(len(y))
    for lam in lams:
        coef = ProxNewton(tol=2e-3 * lam, fit_intercept=True).solve(others, y, Poisson(), L1(lam), coef, eta)[0]
        eta = others @ coef[:-1] + coef[-1]
    return coef[-1], coef[:-1]


_GLMNET = """
suppressMessages(library(glmnet)); setwd(commandArgs(TRUE)[1])
x <- as(readMM("x.mtx"), "CsparseMatrix"); y <- scan("y", quiet=TRUE); lams <- scan("lams", quiet=TRUE)
run <- function() glmnet(x, y, family="poisson", lambda=lams, standardize=FALSE)
fit <- run(); seconds <- system.time(run(), gcFirst=FALSE)[["elapsed"]]
write(c(seconds, coef(fit)[, length(fit$lambda)]), "out", ncolumns=1)
"""


def glmnet_path(others: sparse.csc_matrix, y: np.ndarray, lams: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return the seconds that R measured, without its start-up, and the last fit."""
    from scipy.io import mmwrite

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mmwrite(folder / "x.mtx", others)
        np.savetxt(folder / "y", y)
        np.savetxt(folder / "lams", lams)
        (folder / "fit.R").write_text(_GLMNET)
        subprocess.run(["Rscript", folder / "fit.R", folder], check=True)
        seconds, intercept, *coef = np.loadtxt(folder / "out")
    return seconds, intercept, np.array(coef)


def nodewise_lasso(method: str, counts: np.ndarray, nodes: np.ndarray) -> dict:
    """Time Poisson lasso paths, each from its node's largest penalty down to a twentieth of it."""
    solvers: dict[str, Lasso] = {"adelie": adelie_path, "glum": glum_path, "skglm": skglm_path}
    table = np.asfortranarray(counts, np.float32) if method == "adelie" else sparse.csc_matrix(counts, dtype=float)
    seconds, active, kkt = [], [], []
    for node in [nodes[0], *nodes]:
        y, rest = counts[:, node].astype(float), np.delete(np.arange(counts.shape[1]), node)
        others = np.asfortranarray(table[:, rest]) if method == "adelie" else table[:, rest]
        lams = np.abs(others.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, LAST_SHARE, N_LAMS)
        if method == "glmnet":
            elapsed, intercept, coef = glmnet_path(others, y, lams)
        else:
            start = time.perf_counter()
            intercept, coef = solvers[method](others, y, lams)
            elapsed = time.perf_counter() - start
        pull = others.T @ (np.exp(intercept + others @ coef) - y) / len(y) / lams[-1]
        kkt.append(np.where(coef == 0, np.abs(pull) - 1, np.abs(pull + np.sign(coef))).max(initial=0))
        seconds.append(elapsed)
        active.append(np.count_nonzero(coef))
    # The first fit is repeated and not counted: it pays for imports and compilation.
    return {"seconds": np.mean(seconds[1:]) * counts.shape[1], "active": np.mean(active[1:]), "kkt": np.median(kkt[1:])}


def grnboost2(logged: np.ndarray, nodes: np.ndarray) -> dict:
    # The per-gene function, because arboreto's scheduling does not run on current Dask.
    from arboreto.core import SGBM_KWARGS, infer_partial_network

    names, scores = [str(gene) for gene in range(logged.shape[1])], np.zeros((logged.shape[1],) * 2)
    start = time.perf_counter()
    for node in nodes:
        links = infer_partial_network("GBM", SGBM_KWARGS, logged, names, names[node], logged[:, node], seed=0)
        scores[node, links["TF"].astype(int)] = links["importance"]
    return {"seconds": (time.perf_counter() - start) * len(names) / len(nodes), "scores": scores + scores.T}


def graphical_lasso(method: str, logged: np.ndarray) -> dict:
    from gglasso.problem import glasso_problem
    from sklearn.covariance import GraphicalLassoCV

    standardised = (logged - logged.mean(axis=0)) / (logged.std(axis=0) + 1e-12)
    start = time.perf_counter()
    if method == "GraphicalLassoCV":
        precision = GraphicalLassoCV().fit(standardised).precision_
    else:
        correlation = standardised.T @ standardised / len(logged)
        np.fill_diagonal(correlation, 1)
        problem = glasso_problem(correlation, len(logged), reg_params={"lambda1": 0.05}, latent=False)
        problem.model_selection({"lambda1_range": np.geomspace(0.3, 0.02, 6)}, method="eBIC", gamma=0.1)
        precision = problem.solution.precision_
    spreads = np.sqrt(np.diag(precision))
    return {"seconds": time.perf_counter() - start, "scores": -precision / np.outer(spreads, spreads)}


def hotspot_modules(counts: np.ndarray, sizes: np.ndarray, logged: np.ndarray) -> dict:
    """Follow Hotspot's tutorial, on 20 principal components. A gene without a module gets -1."""
    import anndata
    import hotspot
    from sklearn.decomposition import PCA

    varies = counts.any(axis=0)
    scaled = (logged[:, varies] - logged[:, varies].mean(axis=0)) / logged[:, varies].std(axis=0)
    components = PCA(20, random_state=0).fit_transform(scaled.clip(max=10))
    adata = anndata.AnnData(sparse.csc_matrix(counts[:, varies]), obs={"size": sizes}, obsm={"pca": components})
    analysis = hotspot.Hotspot(adata, model="danb", latent_obsm_key="pca", umi_counts_obs_key="size")
    analysis.create_knn_graph(weighted_graph=False, n_neighbors=30, approx_neighbors=False)
    tests = analysis.compute_autocorrelations(jobs=1)
    analysis.compute_local_correlations(tests.index[tests["FDR"] < 0.05], jobs=1)
    found = analysis.create_modules(min_gene_threshold=15, core_only=True, fdr_threshold=0.05)
    modules = np.full(counts.shape[1], -1)
    modules[np.flatnonzero(varies)[found.index.astype(int)]] = found
    return {"modules": modules}


def main(method: str, source: str, target: str, n_nodes: str | None = None) -> None:
    warnings.simplefilter("ignore")
    with np.load(source) as saved:
        counts, sizes = saved["counts"], saved["library_size"]
    nodes = np.random.default_rng(0).permutation(counts.shape[1])[: n_nodes and int(n_nodes)]
    logged = np.log1p(counts * (1e4 / sizes)[:, None])
    if method == "GRNBoost2":
        outcome = grnboost2(logged.astype(np.float32), nodes)
    elif method == "Hotspot":
        outcome = hotspot_modules(counts, sizes, logged)
    elif method in ("gglasso", "GraphicalLassoCV"):
        outcome = graphical_lasso(method, logged)
    else:
        outcome = nodewise_lasso(method, counts, nodes)
    np.savez(target, **outcome)


if __name__ == "__main__":
    main(*sys.argv[1:])
