"""One gene across a study."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import scbdgm as bd


def partners(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def test_each_group_has_its_estimate_and_interval_for_every_partner(compared, read):
    changed = bd.get.differences(compared, fdr=0.05)
    gene = changed["gene_a"][0]
    plot = read(bd.pl.gene(compared, gene, top=None))
    names = partners(plot.axes[0])
    differing = {name for pair in read.pairs(changed) if gene in pair for name in pair} - {gene}
    linked = {name for pair in read.pairs(bd.get.edges(compared, gene=gene, fdr=0.05)) for name in pair} - {gene}
    assert set(names) == differing | linked
    assert {names[round(band.get_y() + 0.45)] for band in plot.find("highlights")} == differing != set(names)
    for dots, lines, group in zip(plot.find("estimates"), plot.find("intervals"), ["_ctrl", "$a^$"], strict=True):
        pairs = bd.get.pairs(compared, group, gene=gene)
        own = pairs.set_axis([min(pair - {gene}) for pair in read.pairs(pairs)]).loc[names]
        assert np.allclose(dots.get_offsets()[:, 0], own["estimate"])
        assert np.allclose(np.array(lines.get_segments())[:, 1, 0], own["estimate"] + 1.96 * own["se"])


def test_each_cell_type_has_a_panel_that_says_what_was_found(programs, read):
    table = bd.get.rewiring(programs)
    rewired, unchanged = table["gene"][0], table.groupby("gene")["padj"].min().idxmax()
    plot = read(bd.pl.gene(programs, rewired))
    assert {ax.get_title().splitlines()[0] for ax in plot.axes} == {"CD4/CD8", "$B^$"}
    assert "rewired, padj" in plot.axes[0].get_title()
    assert bd.pl.gene(programs, unchanged, within="$B^$").get_title() == "$B^$\nno rewiring found"


def test_a_gene_without_a_test_is_not_called_unchanged(counts, fit, read):
    adata = counts[:, :6].copy()
    table = adata.to_df()
    table.loc[adata.obs["condition"] == "_ctrl", "GENE3"] = 0
    adata.X = table.to_numpy()
    with pytest.warns(UserWarning, match="GENE3"):
        adata = fit(adata, groupby="condition", sample_key="donor")
    bd.tl.compare(adata, "$a^$", "_ctrl")
    assert "No difference is tested" in read(bd.pl.gene(adata, "GENE3")).caption
    assert "found to differ" in read(bd.pl.gene(adata, "GENE4")).caption


def test_a_missing_gene_is_explained(counts, fit):
    adata = fit(counts, genes=counts.var_names[:8])
    with pytest.raises(ValueError, match=r"not among the genes chosen.*`include="):
        bd.pl.gene(adata, "GENE12")
    with pytest.raises(ValueError, match=r"not in the data\. The closest are GENE12"):
        bd.pl.gene(adata, "gene12")
    assert not plt.get_fignums()
