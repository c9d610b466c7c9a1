import numpy as np
import pytest
from toy import PANEL

import scbdgm as bd
from scbdgm import _store
from scbdgm._store import _packing


def test_a_study_names_what_is_stored(study, cells):
    assert (_store.result_keys(cells), _store.result_keys(study)) == ([], ["bridge"])
    subset = _store.read_subset(study, "bridge")
    assert (subset.settings.groupby, subset.groups, subset.within) == ("condition", ["ctrl", "stim"], None)
    [(_, one)] = _store.latest_comparisons([subset])
    assert (one.group, one.reference, one.unit, one.paired) == ("stim", "ctrl", "donor", True)
    assert subset.cells["n_cells"].sum() == study.n_obs


def test_genes_are_looked_up_in_a_reordered_object(study):
    subset = _store.read_subset(study[:, ::-1], "bridge")
    assert list(study.var_names[::-1][subset.positions]) == list(subset.names)
    assert list(subset.find_genes(["Gene03", "absent"])) == [3, -1]
    with pytest.raises(ValueError, match="closest are Gene03"):
        subset.find_gene("gene03")


@pytest.mark.parametrize("getter", [bd.get.edges, bd.get.summary, bd.get.rewiring, bd.get.overview])
def test_one_cell_types_table_unpacks_no_other(cells, monkeypatch, getter):
    cells.obs["type"] = np.repeat(["B", "NK", "T"], 160)
    bd.tl.bridge(cells, PANEL, groupby="condition", within="type")
    bd.tl.compare(cells, "stim", "ctrl")
    unpacked = []
    monkeypatch.setattr(_packing, "Subset", lambda *a, **k: unpacked.append(k["within"]) or _store.Subset(*a, **k))
    assert set(getter(cells, within="NK")["within"]) == {"NK"}
    assert unpacked == ["NK"]
