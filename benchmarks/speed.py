"""Speed beside the peers, one thread each. Run as ``python -m benchmarks.speed`` on an idle machine."""

import shutil
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .helpers.common import gene_set, real_cells, run_experiments, run_peer, seeds
from .helpers.peers import N_LAMS

# How many genes a nodewise peer fits; its time is scaled up to all.
SAMPLED_NODES = {"adelie": 100, "glmnet": 20, "glum": 8, "skglm": 5, "GRNBoost2": 20}
GIVE_UP_SECONDS = 60


def seconds(run: Callable[[], object], repeats: int = 3) -> float:
    """Return the median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def default_call(adata: ad.AnnData, n_jobs: int = 1) -> None:
    bd.tl.bridge(adata, n_jobs=n_jobs)


def matching_grid(adata: ad.AnnData, active: float) -> np.ndarray:
    """Return penalties that take the mean active set from about one gene to at least ``active``.

    The peers scale each node's penalties to that node. Ours are common to all nodes, as in the paper.
    """

    def size(lam: float) -> float:
        return bd.BRIDGE("poisson", lam=lam, tol=0.01).fit(adata.X).coef_.nnz / adata.n_vars

    first = 1.0
    while size(first) < 1:
        first /= 1.5
    last = first
    for factor in (1.5, 1.1):
        while size(last / factor) < active:
            last /= factor
    return np.geomspace(first, last / 1.1, N_LAMS)


def beside_peers(adata: ad.AnnData) -> pd.DataFrame:
    peers = {}
    for method in (*SAMPLED_NODES, "gglasso", "GraphicalLassoCV"):
        if method == "glmnet" and not shutil.which("Rscript"):
            print("Skipping glmnet, which needs R.")
            continue
        try:
            peers[method] = run_peer(
                method, adata, SAMPLED_NODES.get(method), timeout=None if method in SAMPLED_NODES else GIVE_UP_SECONDS
            )
        except subprocess.TimeoutExpired:
            peers[f"{method} (stopped)"] = {"seconds": float(GIVE_UP_SECONDS)}
    lams, fits = matching_grid(adata, peers["adelie"]["active"]), []
    default_call(adata)
    ours = {
        "scbdgm, default call": {"seconds": seconds(partial(default_call, adata))},
        "scbdgm, path": {
            "seconds": seconds(lambda: fits.extend(bd.BRIDGE("poisson", tol=0.01, n_jobs=1).path(adata.X, lams)), 1),
            "active": fits[-1].coef_.nnz / adata.n_vars,
            "kkt": np.median(fits[-1].kkt_),
        },
    }
    print(f"{np.sum(~fits[-1].converged_)} nodes did not converge; {adata.X.nnz / np.prod(adata.shape):.1%} non-zero.")
    return pd.DataFrame(
        {
            "method": method,
            "seconds": float(row["seconds"]),
            "times our path": float(row["seconds"] / ours["scbdgm, path"]["seconds"]),
            "times our default call": float(row["seconds"] / ours["scbdgm, default call"]["seconds"]),
            "last active set": float(row.get("active", np.nan)),
            "KKT violation / lambda": float(row.get("kkt", np.nan)),
        }
        for method, row in (ours | peers).items()
    )


def simulated(n_cells: int, n_genes: int, pilot: bool) -> ad.AnnData:
    adata = bd.sim.gamma_poisson(n_genes, n_cells, rng=seeds(1, pilot)[0])
    adata.obs["total_counts"] = adata.obs["library_size"]  # where a user's subset of genes has it
    return adata


def kang(pilot: bool) -> ad.AnnData:
    cells = ad.concat([real_cells("Kang ctrl"), real_cells("Kang stim")], index_unique="-")
    adata = gene_set(cells[np.random.default_rng(0).permutation(cells.n_obs)[:10_000]], "variable", 1000, pilot=pilot)
    # An unbounded Poisson regression on counts in the hundreds would handicap the peers.
    adata.X.data = np.minimum(adata.X.data, 10)
    return adata


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    run_experiments(
        __doc__,
        {
            "speed_small": lambda pilot: beside_peers(simulated(5000, 200, pilot)),
            "speed_real": lambda pilot: beside_peers(kang(pilot)),
        },
    )
