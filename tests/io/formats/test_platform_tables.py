"""Count tables with the further rows and columns that platforms and counting tools write."""

import numpy as np
import pandas as pd
import pytest

from scbdgm._input._features import is_gene
from scbdgm.io import read_counts, read_obs

N_CELLS = 40
RANDOM = np.random.default_rng(0)
GENES = pd.DataFrame(RANDOM.poisson(2, (N_CELLS, 8)), columns=["CD3E", "LYZ", "y", "GC", "AR", "MAX", "IDS", "FOS"])
NUMBERS = np.arange(N_CELLS)
NAMES = [f"c{number}" for number in NUMBERS]
COUNTED = RANDOM.poisson(50, N_CELLS)
MEASURED = RANDOM.uniform(1, 900, N_CELLS).round(2)

# The columns before the genes, those after them, and which of all these describe cells.
PLATFORMS = {
    "CosMx": (
        {"fov": NUMBERS // 10 + 1, "cell_ID": NUMBERS % 10 + 1, "cell": NAMES},
        {"NegPrb1": COUNTED, "SystemControl3": COUNTED},
        {"fov", "cell_ID"},
    ),
    "MERSCOPE": ({"cell": NUMBERS + 10**18}, {"Blank-1": COUNTED, "volume": MEASURED}, {"volume"}),
    "Xenium": (
        {"cell_id": NAMES, "x_centroid": MEASURED, "nucleus_area": np.where(NUMBERS % 3, MEASURED, np.nan)},
        {"NegControlProbe_00042": COUNTED},
        {"x_centroid", "nucleus_area"},
    ),
    "Rhapsody": ({"Cell_Index": NUMBERS * 977 + 5}, {"CD4|CD4|AHS0032|pAbO": COUNTED}, set()),
    "Seurat": ({"barcode": NAMES, "nCount_RNA": COUNTED, "percent.mt": MEASURED}, {}, {"nCount_RNA", "percent.mt"}),
    "unknown names": (
        {"cell": NAMES, "Platte": NUMBERS // 8 + 1, "Groesse": MEASURED, "Molekuele": GENES.sum(axis=1)},
        {},
        {"Platte", "Groesse", "Molekuele"},
    ),
}


def assert_only_the_genes_are_genes(adata):
    genes = adata[:, is_gene(adata.var)].to_df().reset_index(drop=True)
    pd.testing.assert_frame_equal(genes, GENES, check_dtype=False, check_column_type=False)
    assert adata.X.dtype == np.int32


@pytest.mark.parametrize("platform", PLATFORMS)
def test_cells_in_rows(write, platform):
    before, after, described = PLATFORMS[platform]
    table = pd.concat([pd.DataFrame(before), GENES, pd.DataFrame(after)], axis=1)
    adata = read_counts(write("####\n## Sample: A\n####\n" + table.to_csv(index=False)))
    assert_only_the_genes_are_genes(adata)
    assert set(adata.obs) == described
    for name in described:
        np.testing.assert_array_equal(adata.obs[name].astype(float), table[name])


def test_genes_in_rows(write):
    """Columns are cells here, so "sample.1" is no annotation."""
    table = GENES.assign(__no_feature=COUNTED, N_unmapped=COUNTED, nCount_RNA=COUNTED).T.add_prefix("sample.")
    for name, value in {"Length": 900, "Strand": "+;+", "End": "5;9", "Start": 1, "Chr": 1}.items():
        table.insert(0, name, value)
    command = '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a" "genes.gtf"\n'
    adata = read_counts(write(command + table.rename_axis("Geneid").to_csv(sep="\t")))
    assert_only_the_genes_are_genes(adata)
    assert list(adata.obs["nCount_RNA"]) == list(COUNTED)
    assert list(adata.var) == ["Chr", "Start", "End", "Strand", "Length"]


def test_estimated_counts_are_no_measurements(write):
    table = GENES.assign(CD3E=MEASURED, LYZ=GENES["LYZ"] / 2).set_axis(NAMES).rename_axis("cell")
    assert list(read_counts(write(table.to_csv())).var_names) == list(GENES)


def test_cells_numbered_within_fields_meet_their_annotations(write, caplog):
    numbered = pd.DataFrame({"fov": NUMBERS // 10 + 1, "cell_ID": NUMBERS % 10})
    adata = read_counts(write(pd.concat([numbered, GENES], axis=1).to_csv(index=False)))
    is_cell = numbered["cell_ID"] > 0
    np.testing.assert_array_equal(adata.X.toarray(), GENES[is_cell])
    assert "left out cell 0" in caplog.text
    metadata = numbered.assign(Area=COUNTED)[is_cell].iloc[::-1]
    obs = read_obs(write(metadata.to_csv(index=False), "metadata.csv"), cells=adata.obs_names)
    assert list(obs["Area"]) == list(COUNTED[is_cell])
    assert obs.index[-1] == "9_4"
