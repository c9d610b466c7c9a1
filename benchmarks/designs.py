"""Do traits, interactions and pseudotimes give the right findings? Run as ``python -m benchmarks.designs``."""

import logging
import warnings
from itertools import product

import anndata as ad
import numpy as np
import pandas as pd

import scbdgm as bd

from .cohorts import cohort
from .helpers.common import data_folder, run_experiments
from .helpers.plantings import choose_pairs, population, swap
from .helpers.processes import on_disk, timed
from .own_ties import SHUFFLES, compared, has_findings, seeds

PAUL_MARKERS = {"erythroid": ["Car1", "Car2", "Klf1", "Ermap", "Blvrb"], "myeloid": ["Mpo", "Elane", "Prtn3", "Ctsg"]}
RANDOM_TERMS = {
    "a trait of donors, beside a value of their samples": ("trait", "~ trait + day"),
    "an interaction of two traits": ("trait:female", None),
    "a shuffled pseudotime": ("shuffled", None),
}


def planted_terms(pilot: bool) -> pd.DataFrame:
    """Let 20 genes trade partners in a share of cells that grows with a score, or in the treated cells of one sex."""
    cells, runs = population("COVID-19 monocytes"), []
    n_cells, n_donors = len(cells.counts), cells.donor.max() + 1
    for seed in seeds(5, pilot):
        rng = np.random.default_rng(seed)
        score, noise = rng.random((2, n_donors))[:, cells.donor]
        is_female, is_treated = (rng.permutation(n_donors) % 2 == 0)[cells.donor], rng.random(n_cells) < 0.5
        columns = {"score": score, "noise": noise, "female": is_female, "treated": is_treated}
        cases = {
            "grows with a donor's score": (rng.random(n_cells) < score, "~ score + noise", "score", "noise"),
            "in the treated cells of one sex": (
                is_female & is_treated,
                "~ treated * (female + noise)",
                "treated:female",
                "treated:noise",
            ),
        }
        for name, (is_traded, design, right, wrong) in cases.items():
            counts = cells.counts.copy()
            truth = cells.genes[swap(counts, np.flatnonzero(is_traded), choose_pairs(cells, rng))]
            adata, found = cells.as_anndata(counts, **columns), {}
            bd.tl.bridge(adata, sample_key="donor")
            for term in (right, wrong):
                bd.tl.associate(adata, term, design=design)
                found[term] = bd.get.rewiring(adata).query("padj <= 0.05")["gene"].isin(truth)
            counted = {
                "found": found[right].sum(),
                "others": np.sum(~found[right]),
                "by a wrong term": len(found[wrong]),
            }
            runs.append({"a trade of partners that": name, "planted": len(truth)} | counted)
    return pd.DataFrame(runs).groupby("a trade of partners that", sort=False, as_index=False).sum()


def random_terms(pilot: bool) -> pd.DataFrame:
    """Test terms that mean nothing. The COVID-19 donors gave one to several samples each."""
    rows = []
    for name in ("COVID-19 monocytes", "OneK1K"):
        cells, runs = population(name), []
        adata, n_donors = cells.as_anndata(), cells.donor.max() + 1
        # Real variation inside donors: their samples, or the cells' states.
        adata.obs["part"] = adata.obs["sample"] if "sample" in adata.obs else adata.obs["cell_type"]
        parts = pd.factorize(adata.obs["donor"].astype(str) + adata.obs["part"].astype(str))[0]
        bd.tl.bridge(adata, sample_key="donor")
        for (described, (term, design)), seed in product(RANDOM_TERMS.items(), seeds(SHUFFLES, pilot)):
            rng = np.random.default_rng(seed)
            adata.obs["trait"] = rng.normal(size=n_donors)[cells.donor]
            adata.obs["day"] = rng.random(parts.max() + 1)[parts]
            adata.obs["female"] = (rng.permutation(n_donors) % 2 == 0)[cells.donor]
            adata.obs["shuffled"] = rng.permutation(np.linspace(0, 1, adata.n_obs))
            bd.tl.associate(adata, term, design=design)
            runs.append({"cells": name, "term": described} | has_findings(bd.get.overview(adata, term=term).iloc[0]))
        rows.append(pd.DataFrame(runs).groupby(["cells", "term"], sort=False, as_index=False).sum())
        print(rows[-1], flush=True)
    return pd.concat(rows)


def unequal_groups(pilot: bool) -> pd.DataFrame:
    """Compare 4 with 30 donors who differ only in how much they vary.

    Real cells are dealt to donors at random. Then each donor gets its own expression of every module, by thinning, and
    its own share of cells in which the module's genes are shuffled apart.
    """
    cells, rows = population("OneK1K"), []
    modules = [own.to_numpy() for _, own in cells.members.groupby("source")["gene"]]
    for times in (1, 3):
        runs = []
        for seed in seeds(SHUFFLES, pilot):
            rng = np.random.default_rng(seed)
            donor, counts = rng.integers(34, size=len(cells.counts)), cells.counts.copy()
            spread = np.where(np.arange(34) < 4, times, 1)
            for genes in modules:
                kept, apart = rng.normal(size=(2, 34)) * spread
                counts[:, genes] = rng.binomial(counts[:, genes], np.exp(0.1 * kept - 0.7).clip(max=1)[donor, None])
                is_apart = rng.random(len(donor)) < (0.4 + 0.05 * apart)[donor]
                for one in range(34):
                    own = np.ix_(is_apart & (donor == one), genes)
                    counts[own] = rng.permuted(counts[own], axis=0)
            adata = cells.as_anndata(counts, donor=donor.astype(str), side=np.where(donor < 4, "a", "b"))
            runs.append(has_findings(compared(adata)))
        rows.append({"the four vary, times as much": times} | pd.DataFrame(runs).sum().to_dict())
        print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


def known_trends(_: bool) -> pd.DataFrame:
    """Report the activity of the module that holds most of some markers."""

    def row(adata: ad.AnnData, tested: str, markers: list[str], **chosen: str) -> dict[str, object]:
        members = bd.get.membership(adata)
        module = members["source"][members["target"].isin(markers)].mode()[0]
        found = bd.get.module_differences(adata, **chosen).set_index(["module", "test"]).loc[module, "activity"]
        return {"tested": tested, "module": module, "change in activity": found["delta"], "padj": found["padj"]}

    rows, paul = [], ad.read_h5ad(data_folder() / "counts" / "paul2015_myeloid.h5ad")
    bd.tl.bridge(paul, n_genes=300, covariates="batch")
    for lineage in PAUL_MARKERS:
        paul.obs["time"] = paul.obs["pseudotime"].where(paul.obs["lineage"] == lineage)
        bd.tl.associate(paul, "time")
        rows += [row(paul, f"Paul, along the {lineage} lineage", markers) for markers in PAUL_MARKERS.values()]
    screen = ad.read_h5ad(data_folder() / "counts" / "papalexi2021_perturb.h5ad")
    bd.tl.bridge(screen, groupby="condition", sample_key="replicate")
    bd.tl.compare(screen, sorted(set(screen.obs["condition"]) - {"non-targeting"}), "non-targeting")
    rows.append(row(screen, "Papalexi, STAT1 among 25 knockouts", ["STAT1", "PSMB9", "GBP1", "IRF1"], group="STAT1"))
    return pd.DataFrame(rows)


def large_designs(pilot: bool) -> pd.DataFrame:
    rows, traits = [], [f"trait{number}" for number in range(9)]
    for n_donors in (100, 1000):
        adata = cohort(n_donors, 100, 60 if pilot else 300, pilot)
        adata.obs[traits] = np.random.default_rng(0).normal(size=(n_donors, 9))[adata.obs["donor"].cat.codes]
        associate = {"term": traits[0], "design": "~ " + " + ".join(traits), "n_jobs": 1}
        with on_disk(adata) as file:
            run = timed(file, bridge={"sample_key": "donor", "n_jobs": 1}, associate=associate)
        rows.append((n_donors, run["bridge"]["core"], run["associate"]["core"], run["peak"]))
    return pd.DataFrame(rows, columns=["donors", "bridge, s", "associate, s", "peak memory, GB"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    experiments = (planted_terms, random_terms, unequal_groups, known_trends, large_designs)
    run_experiments(__doc__, {run.__name__: run for run in experiments})
