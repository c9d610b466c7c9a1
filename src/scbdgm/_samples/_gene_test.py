"""The table of genes: whether each is rewired, the tie that shows it, and the modules that it gained and lost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..model.inference._donor_support import NAMED_PVAL
from ._broad_factors import MOST_NEIGHBOURS
from ._power import VARIANCES
from ._regression import Tests, signed_score
from ._rewiring import STRENGTH_SHARE, find_rewiring
from ._tables import Tested, result_table, sample_tables

if TYPE_CHECKING:
    from ._testing import Tester


def rewired_genes(tester: Tester) -> Tested:
    """Test each gene's own ties."""
    measured, design, linked = tester.measured, tester.design, tester.measurements.linked
    values, pooled = {name: one.values for name, one in measured.items()}, tester.measurements.gene_ties
    # All genes of the state are tested, so that a gene's result does not depend on which others were fitted.
    found, ties = find_rewiring(values, tester.noise, pooled, design), tester.regress("tie")
    fitted = slice(len(tester.testable))
    found = found._replace(pval=found.pval[fitted], deciding_pair=found.deciding_pair[fitted])
    has_test, n_tied = tester.testable & ~np.isnan(found.pval), len(linked)
    traded = _gained_and_lost(ties, has_test & (found.pval <= NAMED_PVAL), n_tied)

    # A gene's coupling is the tie that shows its change: to its mix of factors, a neighbour or a module.
    genes = result_table(found.strength, measured["strength"], is_correlation=True)[fitted].copy()
    by_sample = sample_tables("coupling", values["strength"].take(fitted), design)
    of_strength = genes[[*VARIANCES, "df"]]
    turned = np.where(traded["lost"] >= 0, traded["lost"], traded["gained"])
    turned[n_tied * np.append(ties.pval, 1)[turned] >= found.strength.pval[fitted]] = -1
    for name, own, features in (("tie", ties, turned), ("neighbours", found.neighbours, found.deciding_pair)):
        rows = np.flatnonzero(features >= 0)
        shown = result_table(own, measured[name], is_correlation=True).iloc[features[rows]].set_axis(rows)
        genes = pd.concat([genes.drop(rows), shown]).sort_index()
        for entry, table in sample_tables("coupling", values[name].take(features[rows]), design).items():
            by_sample[entry][:, rows] = table
            by_sample[entry][:, ~has_test] = np.nan
    # What could have been found is a change of strength or, without factors, of the tie to one of several neighbours.
    has_factors = bool(pooled.mix.size)
    if has_factors:
        genes[of_strength.columns] = of_strength
    genes["share_of_threshold"] = STRENGTH_SHARE if has_factors else 1 / MOST_NEIGHBOURS
    genes["z"] = signed_score(found.pval, genes["z"])
    genes = genes[has_test].reindex(genes.index).fillna({"carried_by": ""})

    for name, features in traded.items():
        # A joint test has no direction in which a tie could be gained.
        rows = np.flatnonzero((features >= 0) & (not design.is_joint))
        genes[name] = ""
        genes.loc[rows, name] = tester.modules.names[linked[features[rows] % n_tied]].to_numpy()
        by_sample |= sample_tables(name, values["tie"].take(features[rows]), design, rows, len(genes))
    return genes.assign(gene=np.arange(len(genes))), by_sample


def _gained_and_lost(ties: Tests, is_named: NDArray[np.bool_], n_modules: int) -> dict[str, NDArray[np.int64]]:
    """Return for each of the named genes its tie that grew most clearly, and that which shrank most; -1 for none."""
    # A tie that goes from negative to nothing is no gain.
    is_positive = 2 * ties.reference + ties.delta > 0
    z = np.where((ties.pval <= NAMED_PVAL) & is_positive, ties.z, 0).reshape(len(is_named), n_modules)
    clearest = {}
    for name, signed in (("gained", z), ("lost", -z)):
        genes = np.flatnonzero(is_named & (signed.max(axis=1, initial=0) > 0))
        clearest[name] = np.full(len(is_named), -1)
        clearest[name][genes] = [gene * n_modules + signed[gene].argmax() for gene in genes]
    return clearest
