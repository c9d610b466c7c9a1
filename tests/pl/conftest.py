import warnings

import numpy as np
import pytest
from matplotlib.colors import to_hex

import scbdgm as bd

AS_SIMULATED = {"qc": False, "normalize": False, "adjust_depth": False, "dispersion": 1, "max_count": 5}


@pytest.fixture(scope="session")
def counts():
    """Two conditions with clear rewiring, and names that matplotlib would take for markup."""
    adata = bd.sim.two_conditions(20, 250, n_donors=5, n_changed=5, change=-0.35, rng=0)
    adata.var_names = [r"$\oops_$", "_under", "A$1", *(f"GENE{number}" for number in range(3, 20))]
    adata.obs["condition"] = adata.obs["condition"].cat.rename_categories({"control": "_ctrl", "disease": "$a^$"})
    return adata


@pytest.fixture(scope="session")
def fit(counts):
    """Fit the counts as they were simulated, or others like them."""
    return lambda adata=counts, **options: bd.tl.bridge(adata, copy=True, **AS_SIMULATED | options)


@pytest.fixture(scope="session")
def single(fit):
    return fit()


@pytest.fixture(scope="session")
def untested(fit):
    return fit(groupby="condition", sample_key="donor")


@pytest.fixture(scope="session")
def compared(untested):
    """Tested by donor and then by cell."""
    adata = bd.tl.compare(untested, "$a^$", "_ctrl", copy=True)
    bd.tl.compare(adata, "$a^$", "_ctrl", unit="cell")
    return adata


@pytest.fixture(scope="session")
def empty(counts, fit):
    """Independent genes: no edge and no difference."""
    adata = counts[:, :6].copy()
    adata.X = np.random.default_rng(0).poisson(2.0, adata.shape).astype(np.float32)
    adata = fit(adata, groupby="condition", sample_key="donor", lam=10.0)
    bd.tl.compare(adata, "$a^$", "_ctrl")
    return adata


@pytest.fixture(scope="session")
def programs():
    """Changed programs in two cell types of paired donors, and a third type with too few cells to fit."""
    adata = bd.sim.changed_programs(70, 240, n_donors=6, paired=True)
    adata.obs["cell_type"] = np.resize(["CD4/CD8", "$B^$"], adata.n_obs).astype(object)
    adata.obs.iloc[:5, -1] = "rare"
    with pytest.warns(UserWarning, match="rare"):
        bd.tl.bridge(adata, groupby="condition", sample_key="donor", within="cell_type")
    bd.tl.compare(adata, "disease", "control")
    return adata


@pytest.fixture(scope="session")
def associated():
    """A fit without groups, tested for a factor, an interaction, and last for an age that follows the disease."""
    adata = bd.sim.changed_programs(60, 100)
    donor = adata.obs["donor"].cat.codes
    adata.obs["age"], adata.obs["sex"], adata.obs["site"] = 30.5 + 3 * donor, np.where(donor % 2, "f", "m"), donor % 3
    adata.obs["site"] = adata.obs["site"].map(dict(enumerate("abc")))
    bd.tl.bridge(adata, sample_key="donor")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Ambient RNA")  # two of the four programs fall apart
        for term in ("site", "age:sex", "age"):
            bd.tl.associate(adata, term)
    return adata


@pytest.fixture(scope="session")
def read():
    return Reader


class Reader:
    """Reads a drawn plot back, as someone who looks at it would."""

    def __init__(self, plot):
        self.figure = plot.figure
        self.figure.canvas.draw()
        self.axes = self.figure.axes

    def find(self, gid, panel=0):
        return [artist for artist in self.axes[panel].get_children() if artist.get_gid() == gid]

    @property
    def caption(self):
        (text,) = self.figure.findobj(lambda artist: artist.get_gid() == "caption")
        return text.get_text().replace("\n", " ")

    @property
    def headline(self):
        (text,) = self.figure.findobj(lambda artist: artist.get_gid() == "headline")
        return text.get_text().replace("\n", " ")

    def node_colors(self, panel=0):
        gene_at, (nodes,) = {at: gene for gene, at in self.positions(panel).items()}, self.find("nodes", panel)
        colors = np.resize(nodes.get_facecolors(), (len(nodes.get_offsets()), 4))
        return {gene_at[tuple(at)]: to_hex(color) for at, color in zip(nodes.get_offsets(), colors, strict=True)}

    @property
    def legend(self):
        return [text.get_text() for ax in self.axes if ax.get_legend() for text in ax.get_legend().get_texts()]

    def positions(self, panel=0):
        return {text.get_text(): tuple(text.xy) for text in self.find("label", panel)}

    def lines(self, panel=0, gid="edges"):
        """Return each drawn pair of genes with its width and colour."""
        gene_at = {position: gene for gene, position in self.positions(panel).items()}
        found = {}
        for lines in self.find(gid, panel):
            segments = lines.get_segments()
            widths = np.resize(lines.get_linewidths(), len(segments))
            colors = np.resize(lines.get_colors(), (len(segments), 4))
            for ends, width, color in zip(segments, widths, colors, strict=True):
                found[frozenset(gene_at[tuple(end)] for end in ends)] = width, color
        return found

    def texts(self, gid, panel=0):
        return [" ".join(text.get_text().split()) for text in self.find(gid, panel)]

    def label_boxes(self, panel=0):
        return [text.get_window_extent() for text in self.find("label", panel) if text.get_visible()]

    def n_overlaps(self, panel=0):
        boxes = self.label_boxes(panel)
        return sum(box.count_overlaps(boxes[:number]) for number, box in enumerate(boxes))

    @staticmethod
    def pairs(table):
        return [frozenset(pair) for pair in zip(table["gene_a"], table["gene_b"], strict=True)]
