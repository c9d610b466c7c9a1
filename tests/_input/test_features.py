"""Features that are no genes stay out of the library size and the default genes."""

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from toy import assert_same_edges, fitted_edges, make_cells

import scbdgm as bd
from scbdgm._input._features import feature_kinds, is_gene, is_metadata

OTHERS = {
    "antibodies and tags": "CD4|CD4|AHS0032|pAbO CD3_TotalSeqB CD8a-TotalSeqC ADT_CD3 adt-CD19 CD14.ADT AB_CD56 "
    "CD3_PROT prot:CD3 Hu.CD8 anti-human-CD4 IgG1_control Isotype_MOPC.21 HTO_A HTO3 Hashtag1 CMO301 SampleTag01_hs",
    "control probes": "NegControlProbe_00042 NegControlCodeword-0500 UnassignedCodeword_0003 DeprecatedCodeword_0321 "
    "Intergenic_Region_10000 antisense_PROKR2 BLANK_0006 Blank-12 Blank.7 NegPrb3 Negative10 SystemControl88 "
    "FalseCode4 NegProbe-WTX NEG_A",
    "spike-ins": "ERCC-00002 ERCC.00130 ERCC_00171 gSpikein_ERCC-00003 SIRV101",
    "guides": "STAT1_sgRNA_2 non-targeting_00034",
    "peaks": "chr1:10109-10357 chrX-500100-500900 1:9000-9500",
    "counters": "__no_feature X__ambiguous __too_low_aQual --not-aligned alignment_not_unique N_unmapped N_noFeature "
    "Unassigned_NoFeatures unmapped Total",
    "metadata": "fov cell_ID Cell_Index EntityID Area Area.um2 AspectRatio CenterX_local_px center_y min_x volume "
    "x_centroid nucleus_area Mean.DAPI Max.CD45 nCount_RNA nFeature_RNA n_genes_by_counts total_counts_mt percent.mt "
    "pct_counts_mt transcript_counts control_probe_counts array_row UMAP_1 batch x y z",
}
GENES = (
    "ERCC1 ERCC6L2 ERCC2-1 MAX Max Max.1 Max-ps1 Max.ENSMUSG00000059436 NEGR1 BLNK blanks y z ab hto ntc ADT1 ADTRP "
    "adt-1 pct-1 neg-1 pos-1 sum-1 areA celL CMO1 SUMO1 SUM1 TotA ms(3)K81 Ab1-152 CITED2 PROT PROS1 CHRNA1 IGHG1 "
    "N4BP1 NUMB HLA-DRB1 MT-CO1 RP11-34P13.7 GRCh38___CD3E mm10___Xkr4 hypothetical_protein unassigned_transcript_7 "
    "DEPRECATED_ENSG00000123456 CD3E|NM_000733.3|Reference_end MS.gene01234 EGFP 7SK 1017"
)


def var_of(names, **columns):
    return pd.DataFrame(columns, index=list(names))


@pytest.mark.parametrize("kind", OTHERS)
def test_names_as_platforms_write_them(kind):
    names = ["CD3E", "CD4", *OTHERS[kind].split()]
    found = dict(zip(names, feature_kinds(var_of(names)), strict=True))
    assert found == dict.fromkeys(names, kind) | {"CD3E": "", "CD4": ""}
    assert is_metadata(names).sum() == (len(names) - 2) * (kind == "metadata")


def test_genes_with_suspicious_names():
    var = var_of(GENES.split())
    assert list(var.index[~is_gene(var)]) == []


def test_whole_transcriptomes_lose_only_their_spike_ins(data_dir):
    for name in ("pbmc3k", "vangalen2019_aml"):
        with h5py.File(data_dir / "counts" / f"{name}.h5ad") as file:
            var = ad.io.read_elem(file["var"])
        np.testing.assert_array_equal(~is_gene(var), var.index.str.startswith("ERCC-0"))


@pytest.mark.parametrize(
    ("column", "types", "expected"),
    [
        ("feature_types", ["Gene Expression", "Gene Expression", "Custom", None], [1, 1, 0, 1]),
        ("Type", ["Gene Expression", "Gene Expression", "Negative Control Probe", "nan"], [1, 1, 0, 1]),
        ("feature_types-0", ["GEX", "GEX", "ADT", "ATAC"], [1, 1, 0, 0]),
        ("modality", ["rna", "rna", "protein", "Peaks"], [1, 1, 0, 0]),
        ("feature_biotype", ["gene", "gene", "spike-in", "gene"], [1, 1, 0, 1]),
        ("feature_type", ["protein_coding", "lncRNA", "gene", "pseudogene"], [1, 1, 1, 1]),
        ("gene_symbols", ["CD3E", None, "CD3_TotalSeqB", "Blank-1"], [1, 1, 0, 0]),
    ],
)
def test_columns_that_tell(column, types, expected):
    assert is_gene(var_of("ABCD", **{column: types})).tolist() == expected


def test_without_genes_the_commonest_kind_is_fitted():
    assert is_gene(var_of(["ERCC-00002", "ERCC-00003", "ERCC-00004", "__no_feature"])).tolist() == [1, 1, 1, 0]
    assert is_gene(var_of("AB", feature_types=["Antibody Capture"] * 2)).all()


def test_other_features_change_nothing_and_are_reported(cells, caplog):
    others = ad.AnnData(sparse.csr_matrix(np.random.default_rng(0).poisson(300.0, (480, 3))), cells.obs[[]])
    others.var_names = ["fov", "CD4|CD4|AHS0032|pAbO", "Blank-1"]
    both = ad.concat([others, cells], axis=1)
    assert_same_edges(fitted_edges(both, None), fitted_edges(make_cells(), None))
    assert "3 features are no genes" in caplog.text
    assert "metadata (fov)" in caplog.text
    np.testing.assert_array_equal(both.obs["bridge_library_size"], np.ravel(cells.X.sum(axis=1)))
    assert list(bd.pp.bin_counts(both, ["Blank-1", "Gene00"]).var_names) == ["Blank-1", "Gene00"]
