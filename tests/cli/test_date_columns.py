import anndata as ad
import pandas as pd
import pytest

import scbdgm as bd
from scbdgm.cli import _commands


@pytest.fixture
def drawn(saved):
    """Each cell's date as text, which is also in dates.csv."""
    texts = saved.obs["condition"].map({"ctrl": "2024-01-31", "stim": "2024-02-01"}).astype(object).rename("drawn")
    texts.iloc[0] = None
    texts.to_csv("dates.csv")
    return texts


def test_dates_are_saved_as_text_and_come_back_as_dates(run, drawn, monkeypatch):
    run("compare cells.h5ad --obs dates.csv --groupby drawn --reference 2024-01-31 -o first")
    result = ad.read_h5ad("first/result.h5ad")
    assert list(result.obs["drawn"].astype(object).fillna("")) == list(drawn.fillna(""))
    assert list(bd.get.summary(result)["group"]) == ["2024-01-31", "2024-02-01"]

    seen = []
    monkeypatch.setattr(_commands, "check_can_be_saved", lambda adata: seen.append(adata.obs["drawn"]))
    assert "changed" not in run("compare first/result.h5ad --reference 2024-01-31 -o second").err
    assert list(seen[0]) == list(pd.to_datetime(drawn))


def test_dates_of_two_inputs(run, saved, save, drawn):
    for label in ("ctrl", "stim"):
        save(saved[saved.obs["condition"] == label], f"{label}.h5ad")
    run("fit ctrl.h5ad stim.h5ad --obs dates.csv -o out")
    assert list(ad.read_h5ad("out/result.h5ad").uns["scbdgm_date_columns"]) == ["drawn"]
