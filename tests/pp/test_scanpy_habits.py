"""Numbered genes, genes that only `.raw` has, and Scanpy's names for arguments."""

import inspect

import numpy as np
import pytest
from toy import PANEL, assert_same_edges, fitted_edges

import scbdgm as bd

IN_RAW = r"Only `\.raw` still has Gene00: .*`adata\.raw\.to_adata\(\)`"


@pytest.mark.parametrize("column", ["feature_name", "SYMBOL", "gene_short_name"])
def test_numbered_genes_go_by_their_symbols(cells, plain_edges, column):
    cells.var[column] = cells.var_names.astype("category")
    cells.var_names = [f"{number + 100}" for number in range(cells.n_vars)]
    assert_same_edges(fitted_edges(cells), plain_edges)
    with pytest.raises(ValueError, match="'Gene11' is in the data, but was not among"):
        bd.get.edges(cells, gene="Gene11")


def test_a_numbered_gene_without_a_symbol_of_its_own_shows_its_number(cells):
    cells.var["feature_name"] = ["A", "A", None, *cells.var_names[3:]]
    cells.var_names = [str(number) for number in range(cells.n_vars)]
    assert list(bd.pp.bin_counts(cells).var["label"][:4]) == ["A (0)", "A (1)", "2", "Gene03"]


class TestGeneOnlyInRaw:
    @pytest.fixture
    def subset(self, cells):
        cells.raw = cells.copy()
        subset = cells[:, 1:].copy()
        with pytest.warns(UserWarning, match=f"not in `var` and are left out: Gene00. {IN_RAW}"):
            bd.tl.bridge(subset, PANEL, groupby="condition", sample_key="donor")
        bd.tl.compare(subset, "stim", "ctrl")
        return subset

    @pytest.mark.parametrize("function", [bd.pl.gene, bd.pl.neighborhood, bd.pl.donors])
    def test_plots_of_one_gene_say_where_it_is(self, subset, function):
        with pytest.raises(ValueError, match=IN_RAW):
            function(subset, "Gene00")

    @pytest.mark.parametrize("function", [bd.get.edges, bd.get.pairs])
    def test_tables_say_so(self, subset, function):
        with pytest.raises(ValueError, match=IN_RAW):
            function(subset, gene="Gene00")

    @pytest.mark.parametrize("function", [bd.get.joint_levels, bd.pl.pair])
    def test_pairs_say_so(self, subset, function):
        with pytest.raises(ValueError, match=IN_RAW):
            function(subset, "Gene01", "Gene00")

    def test_lists_of_genes_say_so(self, subset):
        assert set(bd.get.genes(subset).query("gene == 'Gene00'")["left_out"]) == {"only in .raw"}
        with pytest.warns(UserWarning, match=IN_RAW):
            bd.pl.network(subset, genes=PANEL, show=False)
        with pytest.warns(UserWarning, match=IN_RAW):
            bd.tl.score_modules(subset, modules={"set": PANEL})
        with pytest.warns(UserWarning, match=IN_RAW):
            bd.tl.bridge(subset, PANEL[1:], include="Gene00")


class TestScanpysArguments:
    def test_mask_var_chooses_the_genes(self, cells, plain_edges):
        cells.var["mine"] = cells.var_names.isin(PANEL)
        assert_same_edges(fitted_edges(cells, None, mask_var="mine"), plain_edges)
        assert list(bd.pp.bin_counts(cells, mask_var=cells.var["mine"].to_numpy()).var_names) == PANEL

    @pytest.mark.parametrize(
        ("use_raw", "layers", "factor"), [(True, {}, 2), (False, {}, 1), (False, {"counts": 3}, 3), (None, {}, 2)]
    )
    def test_use_raw_chooses_the_counts(self, cells, use_raw, layers, factor):
        totals, counts = np.ravel(cells.X.sum(axis=1)), cells.X.copy()
        cells.X = counts.copy()
        cells.raw = cells.copy()
        cells.raw.X.data[cells.raw.X.indices == 11] += totals * 1
        for name, multiple in layers.items():
            cells.layers[name] = counts.copy()
            cells.layers[name].data[counts.indices == 11] += totals * (multiple - 1)
        np.testing.assert_array_equal(bd.pp.qc_cells(cells, use_raw=use_raw)["library_size"], factor * totals)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"use_raw": True}, "has no `.raw`"),
            ({"use_raw": True, "layer": "X"}, "both say where"),
            ({"use_raw": "yes"}, "must be True, False or None"),
            ({"mask_var": "mine", "genes": PANEL}, "Pass one"),
            ({"mask_var": "mine", "n_genes": 5}, "Pass one"),
        ],
    )
    def test_contradictions_are_refused(self, cells, options, message):
        with pytest.raises(ValueError, match=message):
            bd.tl.bridge(cells, **options)

    @pytest.mark.parametrize("module", [bd.pp, bd.tl, bd.get, bd.pl, bd.io])
    def test_all_other_functions_name_our_way(self, cells, module):
        for function in (getattr(module, name) for name in module.__all__ if not name.startswith("read_")):
            parameters = set(inspect.signature(function).parameters)
            for name, needs in (("use_raw", {"layer"}), ("mask_var", {"layer", "genes"})):
                if not needs <= parameters:
                    with pytest.raises(TypeError, match=f"takes no `{name}`.*(`tl.bridge`|`genes`)"):
                        function(cells, **{name: True})
