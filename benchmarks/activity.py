"""Is a change of activity the cell type's own? Run as ``python -m benchmarks.activity``."""

import logging
import warnings
from collections.abc import Callable
from functools import cache, partial

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scbdgm as bd

from .helpers.common import data_folder, real_cells, run_experiments
from .own_ties import seeds

# The cell types of each study; the first are its monocytes, and the last its B cells.
STUDIES = {
    "Kang ctrl": ["CD14 Mono", "CD4 Naive T", "CD4 Memory T", "CD8 T", "B"],
    "COVID-19": ["Mono_Classical", "NK", "CD8_Mem", "B_Mem"],
}
NOTHING = pd.Index([])
# Returns the counts with some rows altered, and the genes whose own expression it changed.
Alteration = Callable[[ad.AnnData, np.ndarray, np.random.Generator], tuple[sparse.csr_matrix, pd.Index]]


@cache
def study(name: str) -> ad.AnnData:
    cells = real_cells(name)
    cells = cells[cells.obs["cell_type"].isin(STUDIES[name])]
    return ad.AnnData(cells.X.astype(np.int32), cells.obs[["donor", "cell_type"]], cells.var[[]])


@cache
def interferon() -> list[str]:
    lines = (data_folder() / "reference" / "hallmark.gmt").read_text().splitlines()
    return next(line.split("\t")[2:] for line in lines if line.startswith("HALLMARK_INTERFERON_ALPHA"))


def molecules(cells: ad.AnnData, share: np.ndarray, profile: np.ndarray, rng: np.random.Generator) -> sparse.csr_matrix:
    """Draw this share of each cell's total from a profile over genes."""
    rows = np.repeat(np.arange(cells.n_obs), rng.poisson(share * np.ravel(cells.X.sum(axis=1))))
    genes = rng.choice(cells.n_vars, len(rows), p=profile / profile.sum())
    return sparse.csr_matrix((np.ones(len(rows), np.int32), (rows, genes)), cells.shape)


def thinned(cells: ad.AnnData, rows: np.ndarray, kept: np.ndarray, rng: np.random.Generator) -> sparse.csr_matrix:
    """Keep a share of each gene's molecules in some rows."""
    counts = cells.X.tocoo(copy=True)
    counts.data = rng.binomial(counts.data.astype(int), np.where(rows[counts.row], kept[counts.col], 1))
    return counts.tocsr()


def ambient(cells: ad.AnnData, rows: np.ndarray, rng: np.random.Generator, *, share: float) -> tuple:
    own = thinned(cells, rows, np.full(cells.n_vars, 1 - share), rng)
    return own + molecules(cells, share * rows, np.ravel(cells.X.sum(axis=0)), rng), NOTHING


def doublets(cells: ad.AnnData, rows: np.ndarray, rng: np.random.Generator) -> tuple:
    is_doublet = rows & (rng.random(cells.n_obs) < 0.05)
    return cells.X + sparse.diags(is_doublet * 1) @ cells.X[rng.integers(cells.n_obs, size=cells.n_obs)], NOTHING


def program(cells: ad.AnnData, rows: np.ndarray, rng: np.random.Generator) -> tuple:
    """Raise the interferon genes to a fifth of the molecules."""
    profile = np.ravel(cells.X.sum(axis=0)) * cells.var_names.isin(interferon())
    share = (0.2 - profile.sum() / cells.X.sum()) / 0.8
    return cells.X + molecules(cells, share * rows, profile, rng), pd.Index(interferon())


DULL: dict[str, Alteration] = {
    "nothing": partial(ambient, share=0),
    **{f"{share:.0%} ambient RNA": partial(ambient, share=share) for share in (0.02, 0.05, 0.1)},
    "5% doublets": doublets,
    "one program is a fifth of the molecules": program,
}


def compared(cells: ad.AnnData, counts: sparse.csr_matrix, is_altered: np.ndarray, **fit: object) -> ad.AnnData:
    gene_sets = fit.pop("gene_sets", None)
    adata = ad.AnnData(counts.astype(np.float32), cells.obs.assign(side=np.where(is_altered, "a", "b")), cells.var)
    bd.tl.bridge(adata, groupby="side", sample_key="donor", **fit)
    bd.tl.compare(adata, "a", "b", gene_sets=gene_sets)
    return adata


def untouched_tests(adata: ad.AnnData, changed: pd.Index) -> pd.DataFrame:
    members, tests = bd.get.membership(adata), bd.get.module_differences(adata).dropna(subset="padj")
    return tests[~tests["module"].isin(members["source"][members["target"].isin(changed)])]


def findings_by_mark(tests: pd.DataFrame) -> dict[str, int]:
    """Count modules in cell types, by whether their activity or coherence is found to change."""
    places, found = ["within", "module"], tests[tests["padj"] <= 0.05]
    return {
        "untouched modules": len(tests.drop_duplicates(places)),
        "with a finding": len(found.drop_duplicates(places)),
        "with an unmarked one": len(found[found["technical"] == ""].drop_duplicates(places)),
    }


def dull_activity(pilot: bool) -> pd.DataFrame:
    rows = []
    for alteration, alter in DULL.items():
        for name in STUDIES:
            runs = []
            for seed in seeds(3, pilot):
                cells, rng = study(name), np.random.default_rng(seed)
                is_altered = rng.random(cells.n_obs) < 0.5
                counts, changed = alter(cells, is_altered, rng)
                adata = compared(cells, counts, is_altered, within="cell_type")
                overview = bd.get.overview(adata)
                estimate = (overview["ambient_group"] - overview["ambient_reference"]).median()
                runs.append(findings_by_mark(untouched_tests(adata, changed)) | {"estimate": estimate})
            table = pd.DataFrame(runs)
            estimate = {"ambient share, estimated": f"{table.pop('estimate').mean():+.1%}"}
            rows.append({"one half of each donor's cells": alteration, "study": name, **table.sum(), **estimate})
            print(*rows[-1].values(), flush=True)
    return pd.DataFrame(rows)


@cache
def monocytes(name: str) -> tuple[ad.AnnData, dict[str, list[str]]]:
    """Return a study's monocytes, and their modules."""
    cells = study(name)[study(name).obs["cell_type"] == STUDIES[name][0]].copy()
    fitted = bd.tl.bridge(cells, n_genes=300, sample_key="donor", copy=True)
    bd.tl.modules(fitted)
    return cells, bd.get.membership(fitted).groupby("source", observed=True)["target"].agg(list).to_dict()


def composition(pilot: bool) -> pd.DataFrame:
    """Raise the program where size factors have little to go on. The modules are given, without its genes."""
    rows = []
    for name in STUDIES:
        cells, modules = monocytes(name)
        others = {module: [gene for gene in genes if gene not in interferon()] for module, genes in modules.items()}
        for case in ("all genes and cells", "15 cells a sample", "1,000 variable genes, and no totals"):
            deltas, n_down = [], 0
            for seed in seeds(3, pilot):
                rng = np.random.default_rng(seed)
                rank = pd.Series(rng.random(cells.n_obs)).groupby(cells.obs["donor"].to_numpy()).rank().to_numpy()
                few = cells[rank <= 30] if case.startswith("15") else cells
                is_altered = (rank[rank <= 30] if case.startswith("15") else rank) % 2 == 0
                adata = ad.AnnData(program(few, is_altered, rng)[0], few.obs, few.var)
                if case.startswith("1,000"):
                    adata = adata[:, bd.pp.select_genes(adata, 1000)]
                adata = compared(adata, adata.X, is_altered, n_genes=40, gene_sets=others)
                tests = bd.get.module_differences(adata).query("test == 'activity'").dropna(subset="padj")
                deltas += list(tests["delta"])
                n_down += np.sum(tests["padj"] <= 0.05)
            found = {"untouched modules": len(deltas), "with a finding": int(n_down), "mean change": np.mean(deltas)}
            rows.append({"monocytes of": name, "with": case} | found)
    return pd.DataFrame(rows)


def by_deseq2(adata: ad.AnnData, genes: list[str], *, paired: bool) -> float:
    """Return the change in activity that PyDESeq2's fold changes imply."""
    from pydeseq2.dds import DeseqDataSet

    samples = adata.obs.groupby(["donor", "side"], observed=True).indices
    samples = {key: rows for key, rows in samples.items() if len(rows) >= 10}
    counts = pd.DataFrame([np.ravel(adata.X[rows].sum(axis=0)) for rows in samples.values()], columns=adata.var_names)
    counts = counts.loc[:, counts.sum().rank(ascending=False).le(1500) | counts.columns.isin(genes)].astype(int)
    obs = pd.DataFrame(list(samples), columns=["donor", "side"])
    model = DeseqDataSet(
        counts=counts, metadata=obs, design="~ donor + side" if paired else "~ side", quiet=True, n_cpus=1
    )
    model.deseq2()
    fold = np.exp(-model.varm["LFC"].loc[genes, "side[T.b]"].to_numpy())
    reference = adata[adata.obs["side"] == "b"]
    rate = np.ravel(reference[:, genes].X.sum(axis=0)) / reference.X.sum() * np.median(np.ravel(adata.X.sum(axis=1)))
    return np.mean(np.log2((1 + fold * rate) / (1 + rate)))


def lowered(name: str, seed: int) -> tuple[ad.AnnData, list[str], pd.Series]:
    """Lower one module: in half of Kang's cells by a tenth, and in half of the COVID-19 donors by three tenths."""
    (cells, modules), rng = monocytes(name), np.random.default_rng(seed)
    module, donors = rng.choice(sorted(modules)), cells.obs["donor"].cat.codes.to_numpy()
    is_paired = name.startswith("Kang")
    is_altered = rng.random(cells.n_obs) < 0.5 if is_paired else rng.permutation(donors.max() + 1)[donors] % 2 == 0
    kept = np.where(cells.var_names.isin(modules[module]), 0.9 if is_paired else 0.7, 1)
    adata = compared(cells, thinned(cells, is_altered, kept, rng), is_altered, n_genes=40, gene_sets=modules)
    tests = bd.get.module_differences(adata).query("test == 'activity'").set_index("module")
    return adata, modules[module], tests.loc[module]


def planted_activity(pilot: bool) -> pd.DataFrame:
    rows = []
    for name in STUDIES:
        runs, both = [], []
        for seed in seeds(30, pilot):
            adata, genes, test = lowered(name, seed)
            n_found = len(bd.get.module_differences(adata, fdr=0.05).query("test == 'activity'"))
            runs.append((test["padj"] <= 0.05, n_found - (test["padj"] <= 0.05)))
            if len(both) < 6:
                both.append((test["delta"], by_deseq2(adata, genes, paired=name.startswith("Kang"))))
        (found, others), (ours, theirs) = np.sum(runs, axis=0), np.transpose(both)
        rows.append(
            {
                "monocytes of": name,
                "runs": len(runs),
                "found": int(found),
                "other modules": int(others),
                "same sign as PyDESeq2": f"{np.sum(ours * theirs > 0)} of {len(both)}",
                "our size over its": ours.sum() / theirs.sum(),
            }
        )
    return pd.DataFrame(rows)


def switched_programs(pilot: bool) -> pd.DataFrame:
    """Let the B cells of one half express the monocytes' 30 clearest markers."""
    rows = []
    for name, types in STUDIES.items():
        cells = study(name)
        home, guest = (np.ravel(cells[cells.obs["cell_type"] == one].X.sum(axis=0)) for one in (types[0], types[-1]))
        home, guest = home / home.sum(), guest / guest.sum()
        is_marker = pd.Series(home * (home > 20 * guest)).rank(ascending=False).to_numpy() <= 30
        for level in (0.03, 0.3):
            outcomes = []
            for seed in seeds(3, pilot):
                rng = np.random.default_rng(seed)
                is_altered = rng.random(cells.n_obs) < 0.5
                share = level * home[is_marker].sum() * (is_altered & (cells.obs["cell_type"] == types[-1]).to_numpy())
                counts = cells.X + molecules(cells, share, home * is_marker, rng)
                sets = {"markers": list(cells.var_names[is_marker])}
                adata = compared(cells, counts, is_altered, within="cell_type", n_genes=40, gene_sets=sets)
                found = bd.get.findings(adata, within=types[-1]).query("test == 'activity'")
                outcomes.append((found["technical"].item() or "unmarked") if len(found) else "missed")
            counted = ", ".join(f"{count} {word}" for word, count in pd.Series(outcomes).value_counts().items())
            rows.append({"B cells of": name, "share of the monocytes' level": level, "outcomes": counted})
    return pd.DataFrame(rows)


def real_activity(_: bool) -> pd.DataFrame:
    rows = []
    for name, groups, gene in (("COVID-19", ("Severe", "HC"), "HLA-DRA"), ("Kang", ("stim", "ctrl"), "ISG15")):
        adata = real_cells(name)
        bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
        bd.tl.compare(adata, *groups)
        findings, members = bd.get.findings(adata), bd.get.membership(adata)
        activity = findings.query("test == 'activity'")
        known = activity[activity["feature"].isin(members["source"][members["target"] == gene])]
        rows.append(
            {
                "study": name,
                "changes of activity": len(activity),
                **{mark: int(np.sum(activity["technical"] == mark)) for mark in ("other cells", "ambient RNA")},
                "cell types with the known module, unmarked": f"{np.sum(known['technical'] == '')} ({gene})",
                "first finding": "{within}: {feature}".format(**findings.iloc[0]),
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("scbdgm").setLevel(logging.ERROR)
    experiments = dull_activity, composition, planted_activity, switched_programs, real_activity
    run_experiments(__doc__, {run.__name__: run for run in experiments})
