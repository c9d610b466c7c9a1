import warnings

import anndata as ad
import numpy as np
import pytest

import scbdgm as bd


def with_sizes(*populations):
    rng = np.random.default_rng(0)
    sizes = np.concatenate([np.ceil(rng.lognormal(np.log(median), spread, n)) for n, median, spread in populations])
    return ad.AnnData(np.column_stack([sizes, 0 * sizes]))


@pytest.mark.parametrize(
    "empties", [[(20_000, 40, 0.6)], [(20_000, 150, 0.3)], [(100_000, 1, 0.7), (30_000, 60, 0.4)], [(2000, 5, 1)]]
)
def test_empty_droplets_are_left_out_with_a_warning(empties):
    with pytest.warns(UserWarning, match="looks unfiltered"):
        used = bd.pp.qc_cells(with_sizes((1000, 3000, 0.5), *empties))["used"].to_numpy()
    assert used[:1000].mean() > 0.98
    assert used[1000:].sum() < 20


@pytest.mark.parametrize("qc", [False, (1 / 20, 2)])
def test_with_other_cut_offs_they_are_pointed_out(qc):
    with pytest.warns(UserWarning, match="looks unfiltered|QC removed") as seen:
        used = bd.pp.qc_cells(with_sizes((1000, 3000, 0.5), (20_000, 40, 0.3)), qc=qc)["used"]
    assert "would be fitted as cells" in str(seen[0].message)
    assert used[1000:].mean() > 0.9


@pytest.mark.parametrize(
    "populations", [[(5000, 1500, 0.4), (60, 30_000, 0.4)], [(20_000, 80, 0.9)], [(3000, 400, 0.3), (2000, 9000, 0.4)]]
)
def test_large_types_and_shallow_panels_are_kept_in_silence(populations):
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert bd.pp.qc_cells(with_sizes(*populations))["used"].mean() > 0.995


def test_removing_much_is_announced():
    with pytest.warns(UserWarning, match="QC removed 20% of the cells"):
        bd.pp.qc_cells(with_sizes((800, 20_000, 0.1), (200, 500, 0.1)))


def test_every_cell_type_of_pbmc3k_is_kept(data_dir):
    adata = ad.read_h5ad(data_dir / "counts" / "pbmc3k.h5ad")
    assert bd.pp.qc_cells(adata)["used"].groupby(adata.obs["cell_type"], observed=True).mean().min() == 1
