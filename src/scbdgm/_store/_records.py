"""What is stored of modules, of a network and of a comparison."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import squareform

from .._checks import as_names, check_fdr
from .._messages import func
from .._types import ContrastKind, Unit
from ..model.inference._correlation import Correlations
from ..model.inference._edge_tests import rank_pairs
from ..model.inference._modules import LEADING_GENES
from ..model.inference._pairs import pair_index

FORMAT_VERSION = 4
REPLICATION_KEY = "replication"
CHANGES = ("gained", "lost", "sign flipped", "stronger", "weaker")  # of an edge
# A module is technical if genes of one kind have this share of its weight, or are all that it is named after.
_TECHNICAL_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class Modules:
    """Named lists of genes: those of one network, or those that all comparisons of a call share."""

    genes: pd.DataFrame  # `name`, `label`, `technical`, and whether it was `fitted`
    members: pd.DataFrame  # `source`, `gene` as a row of `genes`, and `weight`
    about: pd.DataFrame  # a row per `source`: `n_listed`, `technical` and, once labelled, `label` and `label_padj`
    are_given: bool = False  # as gene sets, and not found
    are_shared: bool = False  # by all subsets

    @classmethod
    def of(cls, genes: pd.DataFrame, members: pd.DataFrame, n_listed: pd.Series | None = None) -> Modules:
        """Describe found modules or, with ``n_listed``, the sizes by name as the user gave them, gene sets."""
        codes, names = pd.factorize(members["source"].to_numpy(object))
        kinds, weights = genes["technical"].to_numpy(object)[members["gene"]], members["weight"].abs().to_numpy()
        is_leading = (pd.Series(codes).groupby(codes).cumcount() < LEADING_GENES).to_numpy() & (n_listed is None)
        technical = np.full(len(names), "", object)
        for kind in sorted(set(kinds) - {""}):
            share = np.bincount(codes, weights * (kinds == kind)) / np.bincount(codes, weights)
            leads = np.bincount(codes, is_leading & (kinds == kind)) == LEADING_GENES
            technical[(share >= _TECHNICAL_SHARE) | leads] = kind
        sizes = np.bincount(codes) if n_listed is None else n_listed[names].to_numpy()
        about = pd.DataFrame({"source": names, "n_listed": sizes, "technical": technical})
        return cls(genes, members, about, n_listed is not None)

    @property
    def names(self) -> pd.Index:
        """The modules' names, in their order."""
        return pd.Index(self.about["source"].to_numpy(object), dtype=object)

    @property
    def checksum(self) -> str:
        """Equal for modules that give the same scores under the same names."""
        genes = self.genes["name"].to_numpy(object)[self.members["gene"]]
        rows = zip(self.members["source"], genes, self.members["weight"].to_numpy(np.float64), strict=True)
        text = "\n".join(f"{source}\t{gene}\t{weight:.4f}" for source, gene, weight in rows)
        return f"{zlib.crc32(text.encode(errors='replace')):08x}"

    def weights(self, genes: pd.Index) -> sparse.csr_matrix:
        """Return the members' weights as genes x modules, for the genes of these ``var_names``."""
        genes = as_names(genes)
        own = pd.Index(self.genes["name"].to_numpy(object)).get_indexer(genes)
        own[genes.duplicated()] = -1
        places = self.members["gene"], self.names.get_indexer(self.members["source"].to_numpy(object))
        # The last row is empty, for the genes that are in no module.
        return sparse.csr_matrix((self.members["weight"], places), (len(self.genes) + 1, len(self.names)))[own]


@dataclass(frozen=True, eq=False)
class State:
    """The latent factors of a subset's cells. Genes are the subset's, and then the ``others``."""

    others: pd.DataFrame  # `name` and `label`
    n_genes: int  # that vary
    loadings: NDArray[np.float64]  # genes x factors; without a column if no state was found

    def labels(self, own: Sequence[str] | NDArray) -> list[str]:
        """Return those of all its genes, given the subset's ``own``."""
        return [*own, *self.others["label"]]


@dataclass(frozen=True)
class StoredComparison:
    """One group against a reference, or the two ends of a term."""

    group: str
    reference: str
    unit: Unit
    paired: bool
    scope: str
    samples: pd.DataFrame
    genes: pd.DataFrame  # why each is `untestable`, its `expression` if switched, and its `expression_change`
    release: str  # that made it
    contrast: ContrastKind = "groups"
    span: Sequence[float] = ()  # of a number: its values at the reference's end and at the group's
    extent: float | None = None  # how far a term's numbers change between their ends, after any transform
    adjusted_for: Sequence[str] = ()
    call: int = 0  # comparisons of one call share this number, and their false discovery rate
    pval: float | None = None  # of the whole network
    padj: float | None = None
    modules: Modules | None = None
    tests: dict[str, pd.DataFrame] = field(default_factory=dict)  # by statistic, with a row per feature
    by_sample: dict[str, NDArray] = field(default_factory=dict)  # samples x features; of pairs, only the first ones
    agreement: dict[str, float] = field(default_factory=dict)  # its columns of `get.overview`
    ambient: dict[str, float] = field(default_factory=dict)  # likewise, if other cell types could tell
    caution: str = ""
    # Of an association: what was tested, and the samples x columns from which its trend is drawn, the term's own first.
    term: str | None = None
    formula: str | None = None
    trend: dict[str, Any] = field(default_factory=dict)  # `matrix`, `n_shown`, and the `trait`'s name
    switched: pd.DataFrame | None = None  # the genes outside the fit that are switched on or off
    # Of an earlier release: a known fault of its test of genes, and the words for what it measured otherwise.
    caveat: str = ""
    meanings: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def testable(self) -> NDArray[np.bool_]:
        """Which of the subset's genes were compared."""
        return (self.genes["untestable"] == "").to_numpy()

    @property
    def has_power(self) -> bool:
        """Whether its tests say what their errors are made of, as those of earlier releases do not."""
        return "threshold" in self.tests.get("activity", ())

    def wording(self, topic: str, part: str, present: str) -> str:
        """Return the ``present`` words for something, unless the release that made this comparison did it otherwise."""
        return self.meanings.get(topic, {}).get(part, present)

    def require(self, statistic: str) -> None:
        """Refuse a comparison from before a statistic was tested."""
        if statistic not in self.tests:
            verb = func("tl.associate" if self.term else "tl.compare")
            raise ValueError(f"This comparison is from a release without the {statistic} test. Run {verb} again.")


@dataclass(frozen=True)
class Uncompared:
    """A comparison that was asked for and could not be made."""

    call: int
    group: str
    reference: str
    unit: Unit
    reason: str
    term: str | None = None


def _no_pairs() -> NDArray[np.float32]:
    return np.empty(0, np.float32)


@dataclass(frozen=True)
class StoredNetwork:
    """One group's network. ``genes`` has a row for each gene of the subset, and ``edges`` counts them."""

    group: str
    n_cells: int
    target_sum: float
    lam: float
    genes: pd.DataFrame
    edges: pd.DataFrame
    # Over all pairs of its fitted genes. The pooled network has none.
    pair_estimate: NDArray[np.float32] = field(default_factory=_no_pairs)
    pair_se: NDArray[np.float32] = field(default_factory=_no_pairs)
    cv: pd.DataFrame | None = None
    varp_key: str = ""
    pair_ranking: dict[str, NDArray] | None = None  # `correlation` and `noise`; formats 2 and 3 have `rank_pairs`
    modules: Modules | None = None  # of `tl.modules`
    pair_z_direct: NDArray[np.float32] | None = None  # given the cells' state, if they have one
    caveat: str = ""  # a known fault of the release that made it

    @cached_property
    def fitted(self) -> NDArray[np.bool_]:
        """Which of the subset's genes are in this network."""
        return (self.genes["left_out"] == "").to_numpy()

    @property
    def mean_level(self) -> NDArray[np.float64]:
        """Each gene's mean level."""
        return self.genes["level_sum"].to_numpy() / self.n_cells

    @property
    def has_all_pairs(self) -> bool:
        """Whether unselected pairs have correlations and scores too."""
        return self.pair_ranking is not None

    def correlations(self) -> Correlations:
        """Return those of the fitted genes. Format 2 took all cells to be alike, and so had no inflation."""
        stored = self.pair_ranking
        assert stored is not None
        matrix = squareform(stored["correlation"]).astype(np.float64)
        np.fill_diagonal(matrix, 1)
        detected = self.genes["n_detected"].to_numpy()[self.fitted] / self.n_cells
        if "noise" in stored:
            found = Correlations.of(matrix, stored["noise"], self.n_cells, detected)
            np.fill_diagonal(found.inflation, 1)  # a gene is left out of its own module's score
            return found
        inflation = squareform(stored["inflation"]).clip(1) if "inflation" in stored else np.ones(matrix.shape)
        return Correlations(matrix, self.n_cells, detected, inflation)

    def ranking(self) -> dict[str, NDArray]:
        """Return `rank_pairs`, which earlier formats stored."""
        if self.pair_ranking is not None and "score" in self.pair_ranking:
            return self.pair_ranking
        return rank_pairs(self.correlations(), self.pair_estimate / self.pair_se)

    def pairs_of(self, first: NDArray, second: NDArray) -> NDArray[np.int64]:
        """Return where pairs of the subset's genes, which it has fitted, stand in the arrays over pairs."""
        places = np.cumsum(self.fitted) - 1
        return pair_index(places[first], places[second], int(self.fitted.sum()))

    def estimates_of(self, first: NDArray, second: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the estimates and errors of pairs of the subset's genes; NaN where it lacks either gene."""
        has_both = self.fitted[first] & self.fitted[second]
        pairs = self.pairs_of(first, second) * has_both
        estimate, se = np.where(has_both, np.array([self.pair_estimate[pairs], self.pair_se[pairs]], float), np.nan)
        return estimate, se

    def without_all_pairs(self) -> StoredNetwork:
        """Return it with its edges alone."""
        return replace(self, pair_estimate=_no_pairs(), pair_se=_no_pairs(), pair_ranking=None, pair_z_direct=None)

    def shares_scale_with(self, other: StoredNetwork) -> bool:
        """Tell whether a weight means the same in both networks."""
        by_gene = ["max_count", "bin_width", "step", "origin", "dispersion"]
        same_target = np.isclose(self.target_sum, other.target_sum, equal_nan=True)
        return bool(same_target and self.genes[by_gene].equals(other.genes[by_gene]))


def module_column(varp_key: str) -> str:
    """Return the column of ``var`` that holds a network's modules."""
    return f"{varp_key}_module"


def edge_matrix(edges: pd.DataFrame, values: str, positions: NDArray, size: int) -> sparse.csr_matrix:
    """Return a column of ``edges`` as a symmetric matrix in which the subset's genes stand at ``positions``."""
    ends = positions[edges["gene_a"]], positions[edges["gene_b"]]
    half = sparse.csr_matrix((edges[values].to_numpy(np.float64), ends), shape=(size, size))
    return sparse.csr_matrix(half + half.T)


def select_rows(table: pd.DataFrame, present: NDArray, fdr: float | None) -> pd.DataFrame:
    """Keep the pairs of present genes that pass ``fdr``; genes are still rows of the subset's."""
    check_fdr(fdr)
    keep = present[table["gene_a"]] & present[table["gene_b"]]
    return table[keep if fdr is None else keep & (table["padj"] <= fdr)].reset_index(drop=True)
