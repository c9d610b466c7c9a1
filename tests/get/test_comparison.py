import numpy as np
import pytest
from toy import AS_THEY_ARE, assert_same

import scbdgm as bd


def test_the_latest_matching_comparison_is_read(study):
    by_donor = bd.get.differences(study)
    bd.tl.compare(study, "ctrl", "stim", unit="cell")
    assert [bd.get.differences(study).attrs[name] for name in ("group", "unit")] == ["ctrl", "cell"]
    assert_same(bd.get.differences(study, "stim"), by_donor)
    assert_same(bd.get.differences(study, unit="donor"), by_donor)


def test_rewiring_adds_up_the_differences():
    adata = bd.sim.two_conditions(12, 2500, n_donors=None, n_changed=3, change=0.25)
    bd.tl.bridge(adata, groupby="condition", **AS_THEY_ARE)
    with pytest.raises(ValueError, match="No comparison is stored yet"):
        bd.get.rewiring(adata)
    bd.tl.compare(adata, "disease", "control")
    table, changed = bd.get.differences(adata), bd.get.differences(adata, fdr=0.05)
    np.testing.assert_allclose(table["delta"], table["estimate_group"] - table["estimate_reference"])
    assert table["change"].count() == len(changed) >= 3
    n_tested = table.query("tested")[["gene_a", "gene_b"]].stack().value_counts()
    for row in bd.get.rewiring(adata).itertuples():
        own = changed[(changed["gene_a"] == row.gene) | (changed["gene_b"] == row.gene)]
        assert (row.n_changed, row.n_stronger, row.n_tested) == (
            len(own),
            np.sum(own["change"] == "stronger"),
            n_tested[row.gene],
        )
        assert row.total_delta == pytest.approx(own["delta_adjusted"].abs().sum())
