"""Does what is true replicate, and nothing else? Run as ``python -m benchmarks.second_cohort``."""

import logging
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scbdgm as bd

from .helpers.common import data_folder, real_cells, run_experiments
from .own_ties import seeds

TYPES = ["Mono_Classical", "CD8_Mem", "NK"]
COMBAT_LABELS = {
    "Severe": "COVID",
    "HC": "Healthy",
    "Mono_Classical": "CD14 monocytes",
    "Mono_Nonclassical": "CD16 monocytes",
    "CD4_Mem": "CD4 T",
    "CD8_Mem": "CD8 T",
    "B_Mem": "B",
}


def discovered(cells: ad.AnnData) -> ad.AnnData:
    adata = bd.tl.bridge(cells, groupby="condition", sample_key="donor", within="cell_type", copy=True)
    bd.tl.compare(adata, "Severe", "HC")
    return adata


def shuffled(cells: ad.AnnData, rng: np.random.Generator) -> ad.AnnData:
    """Shuffle each gene among the cells of its type."""
    counts = cells.X.toarray()
    rest = cells.obs["total_counts"].to_numpy() - counts.sum(axis=1)
    for rows in cells.obs.groupby("cell_type", observed=True).indices.values():
        counts[rows] = rng.permuted(counts[rows], axis=0)
    return ad.AnnData(sparse.csr_matrix(counts), cells.obs.assign(total_counts=rest + counts.sum(axis=1)), cells.var)


def splits(pilot: bool) -> Iterator[tuple[str, ad.AnnData, ad.AnnData]]:
    """Yield a name, a discovery and a second cohort."""
    cells = real_cells("COVID-19")
    cells = cells[cells.obs["cell_type"].isin(TYPES)].copy()
    donors = cells.obs.drop_duplicates("donor")
    for seed in seeds(3, pilot):
        rng = np.random.default_rng(seed)
        first = donors.groupby("condition", observed=True).sample(frac=0.5, random_state=rng)["donor"]
        is_first = cells.obs["donor"].isin(first).to_numpy()
        discovery = discovered(cells[is_first].copy())
        yield "halves of the donors", discovery, cells[~is_first].copy()
        is_first = rng.random(cells.n_obs) < 0.5
        discovery = discovered(cells[is_first].copy())
        yield "halves of the cells", discovery, cells[~is_first].copy()
        yield "each gene shuffled", discovery, shuffled(cells[~is_first], rng)
    for batch in cells.obs["batch"].unique():
        is_second = (cells.obs["batch"] == batch).to_numpy()
        yield "one batch, from the others", discovered(cells[~is_second].copy()), cells[is_second].copy()


def z_summary(discovery: ad.AnnData, second: ad.AnnData) -> pd.Series:
    """Return WGCNA's Z summary of the monocytes' modules, on the fitted genes' log-normalised counts."""
    genes = bd.get.hubs(discovery, "HC", within=TYPES[0])["gene"].tolist()
    members = bd.get.membership(discovery, within=TYPES[0]).set_index("target")["source"].astype(object).reindex(genes)
    members = members.where(members.map(members.value_counts()) >= 3, "grey")
    tables = {}
    for name, adata in (("discovery", discovery), ("second", second)):
        own = adata[adata.obs["cell_type"] == TYPES[0]]
        tables[name] = np.log1p(own[:, genes].to_df().mul(1e4 / own.obs["total_counts"], axis=0))
    varies = (tables["discovery"].std() > 0) & (tables["second"].std() > 0)
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.loc[:, varies].to_csv(Path(folder, f"{name}.csv"), index=False)
        members[varies].rename("module").to_csv(Path(folder, "modules.csv"), index=False)
        script = Path(__file__).with_name("helpers") / "preservation.R"
        subprocess.run(["Rscript", script, folder], check=True, capture_output=True)
        return pd.read_csv(Path(folder, "z.csv"), index_col=0)["Zsummary.pres"].drop(["grey", "gold"], errors="ignore")


def preserved(pilot: bool) -> pd.DataFrame:
    if shutil.which("Rscript") is None:
        raise SystemExit("Install R with WGCNA, as Debian's r-cran-wgcna does.")
    runs: dict[str, list[dict[str, pd.DataFrame]]] = {}
    for name, discovery, second in splits(pilot):
        bd.tl.replicate(second, discovery)
        tables = {of: bd.get.replication(second, of) for of in ("findings", "edges", "modules", "networks")}
        if name not in runs:
            ours = tables["modules"].query("within == @TYPES[0]").set_index("module")
            tables["z"] = pd.DataFrame({"ours": ours["z_coherence"], "WGCNA": z_summary(discovery, second)})
        runs.setdefault(name, []).append(tables)
    rows = []
    for name, own in runs.items():
        joined = {of: pd.concat(run[of] for run in own) for of in ("findings", "edges", "modules", "networks")}
        shares = {
            of: f"{np.sum(joined[of]['verdict'] == 'replicated'):,} of {len(joined[of]):,}"
            for of in ("modules", "edges", "findings")
        }
        z = own[0]["z"].dropna()
        rows.append(
            {"second cohort": name}
            | {f"{of} replicated": text for of, text in shares.items()}
            | {
                "modules refuted": int(joined["modules"]["verdict"].isin(["not replicated", "opposite"]).sum()),
                "agreement": joined["networks"]["agreement"].median(),
                "median z: ours / WGCNA": "{:.1f} / {:.1f}".format(*z.median()),
                "z over 2: ours / WGCNA": "{} / {}".format(*(z > 2).sum()) + f" of {len(z)}",
            }
        )
    return pd.DataFrame(rows)


def combat(_: bool) -> pd.DataFrame:
    second = ad.read_h5ad(data_folder() / "counts" / "combat2022_covid_pbmc.h5ad")
    bd.tl.replicate(second, discovered(real_cells("COVID-19")), labels=COMBAT_LABELS)
    rows = []
    for network in bd.get.replication(second, "networks").itertuples():
        findings, edges, modules = (
            bd.get.replication(second, of, within=network.within) for of in ("findings", "edges", "modules")
        )
        edges, modules = edges.dropna(subset="estimate"), modules.dropna(subset="coherence")
        by_kind = {"modules": modules, "direct edges": edges.query("evidence == 'direct'"), "edges": edges}
        rows.append(
            {
                "cell type": network.within,
                "cells": network.n_cells,
                "findings in the same direction": f"{findings['same_direction'].sum()} of {findings['delta'].count()}",
                **{
                    f"{kind} replicated": f"{np.sum(one['verdict'] == 'replicated')} of {len(one):,}"
                    for kind, one in by_kind.items()
                },
                "agreement": f"{network.agreement:.2f} ({network.agreement_low:.2f} to {network.agreement_high:.2f})",
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    run_experiments(__doc__, {run.__name__: run for run in (preserved, combat)})
