"""Real populations, and changes planted in some of their cells.

A population keeps the counts of its chosen genes and, as a last column, the sum of all its other genes. So a cell's
total is always its row's sum, and follows every alteration as it would for a user.
"""

from dataclasses import dataclass
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import scbdgm as bd

from .common import data_folder

KANG, COVID, BRAIN = "kang2018_ifnb", "liu2021_covid_pbmc", "velmeshev2019_asd"
# The file, the cell types, the condition, and the cell type that strays into it.
SOURCES = {
    "Kang ctrl monocytes": (KANG, ["CD14 Mono"], "ctrl", "CD16 Mono"),
    "Kang stim monocytes": (KANG, ["CD14 Mono"], "stim", "CD16 Mono"),
    "astrocytes": (BRAIN, ["AST-FB"], None, "Microglia"),
    "COVID-19 monocytes": (COVID, ["Mono_Classical"], None, "Mono_Nonclassical"),
    "COVID-19 NK": (COVID, ["NK"], None, "CD8_Mem"),
    "COVID-19 memory CD4": (COVID, ["CD4_Mem"], None, "CD4_Naive"),
    "COVID-19 memory CD8": (COVID, ["CD8_Mem"], None, "NK"),
    "COVID-19 memory B": (COVID, ["B_Mem"], None, "B_Naive"),
    "OneK1K": ("yazar2022_onek1k_bcells", ["bin", "bmem"], None, "bin"),
}
EIGHT = list(SOURCES)[:8]
N_GENES, N_PAIRS, N_EDGES, BLOCK, SMALLEST_MODULE = 300, 10, 20, 8, 8
# Two genes are alike if their means differ by less than this factor, and their weights by less than this amount.
LIKE_MEAN, LIKE_WEIGHT = 1.5, 0.05


@dataclass(frozen=True)
class Population:
    """Cells of one type. Every table of counts has the chosen genes, and then the rest."""

    genes: pd.Index
    counts: np.ndarray
    obs: pd.DataFrame
    strays: np.ndarray  # cells of a related type
    tissue: np.ndarray  # cells of all types: the source of ambient RNA and doublets
    members: pd.DataFrame  # the modules of the unaltered cells

    @property
    def donor(self) -> np.ndarray:
        """Each cell's, as a number."""
        return pd.factorize(self.obs["donor"])[0]

    def as_anndata(self, counts: np.ndarray | None = None, **columns: np.ndarray) -> ad.AnnData:
        """Return the chosen genes with the cells' totals, as a user's subset has them."""
        counts = self.counts if counts is None else counts
        obs = self.obs.assign(total_counts=counts.sum(axis=1), **columns)
        return ad.AnnData(sparse.csr_matrix(counts[:, :-1]), obs=obs, var=pd.DataFrame(index=self.genes))


@cache
def population(name: str) -> Population:
    file, cell_types, condition, stray_type = SOURCES[name]
    study = ad.read_h5ad(data_folder() / "counts" / f"{file}.h5ad")
    study = study[study.obs["condition"] == condition] if condition else study
    cells = study[study.obs["cell_type"].isin(cell_types)].copy()
    genes, obs = pd.Index(bd.pp.select_genes(cells, N_GENES)), cells.obs.copy()
    bd.tl.bridge(cells, list(genes), sample_key="donor")
    bd.tl.modules(cells)
    members = bd.get.membership(cells)

    def table(adata: ad.AnnData) -> np.ndarray:
        chosen = adata[:, genes].X.toarray()
        return np.column_stack([chosen, np.ravel(adata.X.sum(axis=1)) - chosen.sum(axis=1)]).round().astype(np.int32)

    strays = table(study[study.obs["cell_type"] == stray_type])
    return Population(
        genes, table(cells), obs, strays, table(study), members.assign(gene=genes.get_indexer(members["target"]))
    )


def _candidates(cells: Population) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    members = cells.members[cells.members.groupby("source")["gene"].transform("size") >= SMALLEST_MODULE]
    gene, module, weight = (members[column].to_numpy() for column in ("gene", "source", "weight"))
    log_mean = np.log(cells.counts[:, gene].mean(axis=0))
    # Below 1 for genes that are alike.
    distance = np.maximum(
        np.abs(log_mean[:, None] - log_mean) / np.log(LIKE_MEAN), np.abs(weight[:, None] - weight) / LIKE_WEIGHT
    )
    return gene, module, np.where(module[:, None] == module, np.inf, distance)


def choose_pairs(cells: Population, rng: np.random.Generator) -> np.ndarray:
    """Go through the modules' genes in random order, and give each the most alike free gene of another module.

    A gene without an alike one is passed over. Weak members are as likely as strong ones.
    """
    gene, _, distance = _candidates(cells)
    pairs = []
    for one in rng.permutation(len(gene)):
        other = distance[one].argmin()
        if distance[one, other] < 1 and len(pairs) < N_PAIRS:
            pairs.append(gene[[one, other]])
            distance[[one, other]] = distance[:, [one, other]] = np.inf
    return np.array(pairs)


def swap(x: np.ndarray, rows: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    x[np.ix_(rows, pairs.ravel())] = x[np.ix_(rows, pairs[:, ::-1].ravel())]
    return pairs.ravel()


def shared_noise(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> np.ndarray:
    """Give 40 genes extra counts in all cells. Only in `rows` do two of them share their noise. Return those pairs."""
    near_one_count = np.argsort(np.abs(np.log(x[:, :-1].mean(axis=0))))[:100]
    pairs = rng.choice(near_one_count, (N_EDGES, 2), replace=False)
    noise = rng.gamma(0.7, 1 / 0.7, (len(x), N_EDGES, 2))
    noise[rows, :, 1] = noise[rows, :, 0]
    expected = np.outer(x.sum(axis=1), x[:, pairs.ravel()].sum(axis=0)) / x.sum()
    x[:, pairs.ravel()] += rng.poisson(0.6 * noise.reshape(len(x), -1) * expected)
    return pairs


# Each alteration changes `rows` of the counts `x` in place, and returns the genes whose own ties changed, if any.


def trade(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> np.ndarray:
    return swap(x, rows, choose_pairs(cells, rng))


def lose(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> np.ndarray:
    """Shuffle the same genes among a donor's cells of like depth."""
    genes = choose_pairs(cells, rng).ravel()
    strata = 8 * cells.donor[rows] + pd.qcut(x[rows].sum(axis=1), 8, labels=False)
    for stratum in np.unique(strata):
        where = np.ix_(rows[strata == stratum], genes)
        x[where] = rng.permuted(x[where], axis=0)
    return genes


def block(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> np.ndarray:
    """Trade eight genes of one module with the most alike of another; both are drawn from those of 16 or more."""
    gene, module, distance = _candidates(cells)
    sizes = pd.Series(module).value_counts()
    first, second = rng.choice(sizes.index[: max((sizes >= 2 * BLOCK).sum(), 2)], 2, replace=False)
    distance[:, module != second] = np.inf
    pairs = []
    for one in rng.choice(np.flatnonzero(module == first), BLOCK, replace=False):
        other = distance[one].argmin()
        pairs.append(gene[[one, other]])
        distance[:, other] = np.inf
    return swap(x, rows, np.array(pairs))


def added(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    """Give 30 genes independent counts, three times their own."""
    some, depth = rng.choice(len(cells.genes), 30, replace=False), x.sum(axis=1)
    x[np.ix_(rows, some)] += rng.poisson(3 * depth[rows, None] * x[:, some].sum(axis=0) / depth.sum())


def ambient(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    soup = cells.tissue.sum(axis=0) / cells.tissue.sum()
    x[rows] = rng.binomial(x[rows], 0.8) + rng.poisson(0.2 * x[rows].sum(axis=1, keepdims=True) * soup)


def strays(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    some = rng.choice(rows, len(rows) // 7, replace=False)
    x[some] = rng.choice(cells.strays, len(some), replace=len(some) > len(cells.strays))


def leading(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    """Deal the cells out anew: the higher on the leading component, the likelier a cell is to be in `rows`."""
    levels = np.log1p(x[:, :-1] / x.sum(axis=1, keepdims=True) * np.median(x.sum(axis=1)))
    levels -= pd.DataFrame(levels).groupby(cells.donor).transform("mean").to_numpy()
    levels /= levels.std(axis=0)
    score = levels @ np.linalg.eigh(levels.T @ levels)[1][:, -1]
    score = score / score.std() + rng.normal(size=len(x))
    for donor in np.unique(cells.donor):
        own = np.flatnonzero(cells.donor == donor)
        x[own[np.argsort(np.isin(own, rows), kind="stable")]] = x[own[np.argsort(score[own])]]


def doublets(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    some = rng.choice(rows, len(rows) // 20, replace=False)
    x[some] += rng.choice(cells.tissue, len(some))


def factor(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    """Lower 60 genes to a quarter."""
    where = np.ix_(rows, rng.choice(len(cells.genes), 60, replace=False))
    x[where] = rng.binomial(x[where], 0.25)


def depth(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    x[rows] = rng.binomial(x[rows], 1 / 3)


def nothing(x: np.ndarray, rows: np.ndarray, cells: Population, rng: np.random.Generator) -> None:
    pass


REWIRING = {
    "20 genes trade partners": trade,
    "20 genes lose their ties": lose,
    "8 genes of one module trade with 8 of another": block,
}
DULL = {
    "independent counts added to 30 genes": added,
    "a fifth of the molecules is ambient RNA": ambient,
    "a seventh of the cells are of another type": strays,
    "the halves differ along their leading program": leading,
    "5% doublets": doublets,
    "60 genes fall to a quarter": factor,
    "a third of the depth": depth,
    "nothing": nothing,
}
