import pytest

import scbdgm as bd
from scbdgm.get._catalog import open_catalog, open_fit, result_keys


def test_catalog_names_what_is_stored(study, cells):
    assert (result_keys(cells), result_keys(study)) == ([], ["bridge"])
    catalog = open_catalog(study, "bridge")
    (fit,) = catalog.fits
    assert (catalog.params["groupby"], fit.groups, fit.within) == ("condition", ["ctrl", "stim"], None)
    assert [(one.group, one.reference, one.unit, one.paired) for one in fit.comparisons] == [
        ("stim", "ctrl", "donor", True)
    ]
    assert fit.cells()["n_cells"].sum() == study.n_obs
    assert fit.read(bd.get.edges, "stim").equals(bd.get.edges(study, "stim"))


def test_genes_are_looked_up_in_a_reordered_object(study):
    fit = open_fit(study[:, ::-1], "bridge")
    assert list(fit.adata.var_names[fit.var_positions()]) == list(fit.names)
    assert list(fit.find_genes(["Gene03", "absent"])) == [3, -1]
    with pytest.raises(ValueError, match="closest are Gene03"):
        fit.gene("gene03")
