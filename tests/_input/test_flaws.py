"""NaN, infinite and negative values among counts get a remedy that fits their cause."""

import anndata as ad
import numpy as np
import pytest
from scipy import sparse

import scbdgm as bd


def sample(first_gene="G0"):
    counts = np.random.default_rng(0).poisson(3, (40, 30)).astype(np.float32)
    adata = ad.AnnData(counts, layers={"counts": counts.copy()})
    adata.var_names = [first_gene, *(f"G{number}" for number in range(1, 30))]
    return adata


def logged(counts):
    return np.log1p(counts * 1e4 / np.nansum(counts, axis=1, keepdims=True))


def refusal(adata):
    with pytest.raises(ValueError, match="No raw counts found") as caught:
        bd.pp.qc_cells(adata)
    return str(caught.value)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("place", ["X", "layers['counts']"])
def test_an_outer_join_is_named_with_its_genes(store, place):
    joined = ad.concat([sample(), sample("RENAMED")], join="outer", index_unique="-")
    counts = joined.layers.pop("counts")
    if place == "X":
        joined.X = store(counts)
    else:
        joined.X, joined.layers["counts"] = logged(counts), store(counts)
    message = refusal(joined)
    assert f"{place} holds NaN values in 2 of 31 genes (G0, RENAMED) and 80 of 80 cells" in message
    assert "join='inner'" in message
    assert "adata.X.copy()" not in message


@pytest.mark.parametrize("options", [{"join": "inner"}, {"join": "outer", "fill_value": 0}])
def test_the_remedies_work(options):
    joined = ad.concat([sample(), sample("RENAMED")], index_unique="-", **options)
    np.testing.assert_array_equal(bd.pp.qc_cells(joined)["library_size"], joined.X.sum(axis=1))


def test_a_sample_without_the_layer_is_named_by_its_cells():
    adata = sample()
    adata.X = logged(adata.X)
    adata.layers["counts"][30:] = np.nan
    assert "only NaN in 10 of 40 cells (30, 31, 32 and 7 more). These cells have no value" in refusal(adata)


@pytest.mark.parametrize(
    ("value", "kind", "cause"),
    [(np.inf, "infinite", "division by zero"), (-np.inf, "infinite", "float16"), (-1, "negative", "mark missing")],
)
def test_a_stray_value_is_located(value, kind, cause):
    adata = ad.AnnData(sample().X, var=sample().var)
    adata.X[7, 5] = value
    message = refusal(adata)
    assert f"{kind} values in 1 of 30 genes (G5) and 1 of 40 cells (7)" in message
    assert cause in message


@pytest.mark.parametrize(("shift", "finding"), [(0, "log-normalised values, and NaN"), (5, "as after scaling")])
def test_nan_among_transformed_values_asks_for_the_counts(shift, finding):
    values = logged(sample().X) - shift
    values[:, 0] = np.nan
    message = refusal(ad.AnnData(values))
    assert finding in message
    assert "Start from the raw counts" in message
