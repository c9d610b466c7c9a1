"""Folders as each counting tool writes them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from scbdgm.io import read_counts

COUNTS = np.array([[1, 0, 3], [0, 2, 9]])
BARCODES = "AAAC\nAAAG\n"
IDS = "E1\nE2\nE3\n"
FEATURES = "E1\tA\tGene Expression\nE2\tB\tGene Expression\nE3\tC\tGene Expression\n"
PARSE_GENES = "gene_id,gene_name,genome\nE1,A,hg38\nE2,B,hg38\nE3,C,hg38\n"
PARSE_CELLS = "bc_wells,sample,tscp_count\nAAAC,ctrl,4\nAAAG,stim,11\n"
KB = {"cells_x_genes.genes.txt": IDS, "cells_x_genes.genes.names.txt": "A\nB\nC\n"}
KB |= {"cells_x_genes.barcodes.txt": BARCODES}
FRY = {"alevin/quants_mat_rows.txt": BARCODES, "gene_id_to_name.tsv": "E3\tC\nE1\tA\nE9\tZ\nE2\tB\n"}
FOLDERS = {
    "Parse": {"count_matrix.mtx": COUNTS, "all_genes.csv": PARSE_GENES, "cell_metadata.csv": PARSE_CELLS},
    "older Parse": {"DGE.mtx": COUNTS, "genes.csv": PARSE_GENES, "cell_metadata.csv": PARSE_CELLS},
    "kb-python": {"cells_x_genes.mtx": COUNTS, **KB},
    "kb-python, nac": {"cells_x_genes.total.mtx": COUNTS, "cells_x_genes.mature.mtx": COUNTS // 2, **KB},
    "alevin-fry": {"alevin/quants_mat.mtx": COUNTS, "alevin/quants_mat_cols.txt": IDS, **FRY},
    "alevin-fry, USA": {
        "alevin/quants_mat.mtx": np.hstack([COUNTS - 2 * (COUNTS // 3), COUNTS // 3, COUNTS // 3]),
        "alevin/quants_mat_cols.txt": IDS + IDS.replace("\n", "-U\n") + IDS.replace("\n", "-A\n"),
        **FRY,
    },
    "STARsolo": {
        "Gene/raw/matrix.mtx": np.ones((3, 5), int),
        "Gene/raw/UniqueAndMult-EM.mtx": np.ones((3, 5)),
        "Velocyto/filtered/spliced.mtx": COUNTS.T // 2,
        "Gene/filtered/matrix.mtx": COUNTS.T,
        "Gene/filtered/features.tsv": FEATURES,
        "Gene/filtered/barcodes.tsv": BARCODES,
    },
    "transposed 10x": {"matrix.mtx": COUNTS, "features.tsv": FEATURES, "barcodes.tsv": BARCODES},
    "GEO, shared genes": {"GSM1.mtx": COUNTS.T, "genes.tsv": FEATURES, "GSM1.barcodes.csv": "barcode\n" + BARCODES},
}


def write_folder(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            (folder / name).write_text(content)
        else:
            mmwrite(folder / name, sparse.coo_matrix(content))
    return folder


@pytest.mark.parametrize("tool", FOLDERS)
def test_every_tool_gives_the_same_counts(tmp_path, tool):
    adata = read_counts(write_folder(tmp_path, FOLDERS[tool]))
    np.testing.assert_array_equal(adata.X.toarray(), COUNTS)
    assert adata.var["gene_ids"].to_dict() == {"A": "E1", "B": "E2", "C": "E3"}
    assert list(adata.obs_names) == ["AAAC", "AAAG"]


def test_parse_keeps_annotations_and_asks_for_the_genome(tmp_path):
    genes = "gene_id,gene_name,genome\nE1,A_hg38,hg38\nE2,B_hg38,hg38\nE3,c_mm10,mm10\n"
    write_folder(tmp_path, FOLDERS["Parse"] | {"all_genes.csv": genes})
    with pytest.raises(ValueError, match="several genomes: hg38, mm10"):
        read_counts(tmp_path)
    adata = read_counts(tmp_path, genome="hg38")
    assert list(adata.var_names) == ["A", "B"]
    assert adata.obs.to_dict("list") == {"sample": ["ctrl", "stim"], "tscp_count": [4, 11]}


def test_lists_as_r_writes_vectors(tmp_path):
    lists = {"genes.csv": '"","x"\n"1","A"\n"2","B"\n"3","C"\n', "barcodes.txt": "x\n" + BARCODES}
    adata = read_counts(write_folder(tmp_path, {"counts.mtx": COUNTS.T} | lists))
    assert adata.to_df().to_dict("index")["AAAG"] == {"A": 0, "B": 2, "C": 9}


def test_splicing_states_are_kept_as_layers(tmp_path, caplog):
    adata = read_counts(write_folder(tmp_path, FOLDERS["alevin-fry, USA"]))
    np.testing.assert_array_equal(adata.layers["unspliced"].toarray(), COUNTS // 3)
    assert "are summed" in caplog.text


@pytest.mark.parametrize(("lists", "is_transposed"), [("tsv", True), ("txt", False)])
def test_a_square_matrix_follows_its_tools_convention(tmp_path, lists, is_transposed):
    square = COUNTS[:, 1:]
    write_folder(tmp_path, {"a.mtx": square, f"a.genes.{lists}": "E1\nE2\n", f"a.barcodes.{lists}": BARCODES})
    np.testing.assert_array_equal(read_counts(tmp_path).X.toarray(), square.T if is_transposed else square)


def test_the_choice_among_matrices_is_reported_or_asked_for(tmp_path, caplog):
    read_counts(write_folder(tmp_path, FOLDERS["STARsolo"]))
    assert "read Gene/filtered/matrix.mtx, and not the unfiltered" in caplog.text
    write_folder(tmp_path, {"GeneFull/filtered/matrix.mtx": COUNTS.T})
    with pytest.raises(ValueError, match=r"2 matrices: Gene/filtered/matrix\.mtx, GeneFull"):
        read_counts(tmp_path)
