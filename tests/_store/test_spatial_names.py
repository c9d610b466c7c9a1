"""A table of a SpatialData keeps to its rules for keys, and any other AnnData keeps the keys that programs read."""

import pytest
from toy import PANEL, assert_same, snapshot

import scbdgm as bd

SETS = dict.fromkeys(("CD4+", "CD4plus", "cd4*", "CD4?", "__all", "(index"), PANEL[:4])


def refused_keys(adata):
    """SpatialData's rules, as its `validate_table_attr_keys` has them."""
    refused = []
    for slot in ("obs", "obsm", "obsp", "var", "varm", "varp", "uns"):
        keys = list(getattr(adata, slot))
        lower = [key.lower() for key in keys]
        refused += [key for key in keys if lower.count(key.lower()) > 1 or key.startswith("__") or key == "_index"]
        refused += [key for key in keys if not all(sign.isalnum() or sign in "_-." for sign in key)]
    return refused


@pytest.fixture
def plain(cells):
    cells.obs["type"] = cells.obs["condition"].map({"ctrl": "CD14+ Mono", "stim": "CD14- Mono"})
    return cells


@pytest.fixture
def table(plain):
    adata = plain.copy()
    adata.uns["spatialdata_attrs"] = {"region": "cells"}
    return adata


def test_only_the_keys_differ_from_those_of_a_plain_object(plain, table):
    for adata in (plain, table):
        bd.tl.bridge(adata, PANEL, groupby="type")
        bd.tl.modules(adata)
        bd.tl.score_modules(adata, prefix="my score:")
    assert list(plain.varp) == ["bridge_CD14+_Mono", "bridge_CD14-_Mono"]
    assert list(table.varp) == ["bridge_CD14plus_Mono", "bridge_CD14-_Mono"]
    assert plain.obsm["bridge_modules"].columns[0].startswith("my score:CD14+_Mono_")
    assert table.obsm["bridge_modules"].columns[0].startswith("my_score_CD14plus_Mono_")
    assert not refused_keys(table)
    for getter in (bd.get.edges, bd.get.modules, bd.get.membership):
        assert_same(getter(table, "CD14+ Mono"), getter(plain, "CD14+ Mono"))


def test_names_that_agree_once_respelt_are_numbered(plain, table):
    for adata in (plain, table, table):
        bd.tl.score_modules(adata, modules=SETS)
    assert set(plain.obsm["bridge_modules"]) == {"CD4+", "CD4plus", "cd4_", "CD4_+", "__all", "_index+"}
    assert set(table.obsm["bridge_modules"]) == {"CD4plus", "CD4plus_2", "cd4_", "CD4__2", "_all", "_index_2"}
    assert not refused_keys(table)


def test_a_new_fit_clears_the_keys_from_before_it_was_a_table(plain):
    bd.tl.bridge(plain, PANEL, groupby="type")
    plain.uns["spatialdata_attrs"] = {"region": "cells"}
    with pytest.raises(ValueError, match=r"CD14\+_Mono_module.*SpatialData.*tl.bridge"):
        bd.tl.modules(plain)
    bd.tl.bridge(plain, PANEL, groupby="type")
    bd.tl.modules(plain)
    assert not refused_keys(plain)


def test_weights_avoid_a_key_in_another_case(table):
    table.varp["Bridge"] = (table.X.T @ table.X) * 1.0
    with pytest.warns(UserWarning, match="bridge_2"):
        bd.tl.bridge(table, PANEL)
    assert list(table.varp) == ["Bridge", "bridge_2"]


@pytest.mark.parametrize(
    ("function", "options", "remedy"),
    [
        *((bd.tl.bridge, {"key_added": key}, "key_added") for key in ("T cells", "__x", "_", "Spatialdata_attrs")),
        (bd.tl.score_modules, {"modules": SETS, "key_added": "CD4+"}, "key_added"),
        (bd.tl.score_modules, {"modules": {"TYPE": PANEL}}, "prefix"),
    ],
)
def test_a_name_that_spatialdata_would_refuse(table, function, options, remedy):
    before = snapshot(table)
    with pytest.raises(ValueError, match=f"SpatialData.*{remedy}"):
        function(table, **options)
    assert_same(snapshot(table), before)
