import os
import subprocess
import sys
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.transforms import Bbox
from scipy.spatial.distance import pdist
from threadpoolctl import threadpool_limits

from scbdgm.pl._labels import Labels, place_labels
from scbdgm.pl._layout import MIN_DISTANCE, gather_boxes, network_layout, ring_layout

links = st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24)).filter(lambda ends: ends[0] != ends[1]), max_size=40)


def table(pairs):
    return pd.DataFrame([(f"g{a}", f"g{b}") for a, b in pairs], columns=["gene_a", "gene_b"])


@given(links)
def test_layout_ignores_the_order_of_edges_and_of_their_ends(pairs):
    turned = [(b, a) for a, b in reversed(pairs)]
    pd.testing.assert_frame_equal(network_layout(["x", "y"], table(pairs)), network_layout(["y", "x"], table(turned)))


@given(links)
def test_nodes_and_components_keep_apart(pairs):
    edges = table(pairs)
    layout = network_layout(["x", "y"], edges)
    assert pdist(layout).min() > 0.9 * MIN_DISTANCE
    parts = [layout.loc[list(part)] for part in nx.connected_components(nx.Graph(edges.to_numpy().tolist()))]
    boxes = [Bbox([part.min(), part.max()]) for part in parts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


# Large enough for BLAS to use its threads, and symmetric enough for rounding to decide ties.
LAID_OUT = [*nx.star_graph(6).edges, *nx.cycle_graph(range(10, 18)).edges, (20, 21), (22, 23)]
LAID_OUT += [(100 + a, 100 + b) for a, b in nx.barabasi_albert_graph(150, 2, seed=0).edges]


@pytest.mark.parametrize("n_threads", ["1", "3"])
def test_layout_is_the_same_in_another_process(n_threads):
    code = (
        "import pandas as pd; from scbdgm.pl._layout import network_layout;"
        f"print(network_layout([], pd.DataFrame({table(LAID_OUT).to_dict('list')})).to_csv(), end='')"
    )
    threads = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], n_threads)
    environment = os.environ | threads | {"PYTHONHASHSEED": "123"}
    other = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert other.stdout.splitlines() == network_layout([], table(LAID_OUT)).to_csv().splitlines()


def test_layout_ignores_the_threads_of_this_process():
    layouts = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads, "blas"):
            layouts.append(network_layout([], table(LAID_OUT)))
    pd.testing.assert_frame_equal(*layouts, check_exact=True)


@given(st.integers(1, 12), st.floats(0.3, 3), st.integers(0, 1000))
def test_gathered_boxes_do_not_overlap(n_boxes, aspect, seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(20, 120, (n_boxes, 2))
    centres = gather_boxes(sizes, rng.poisson(1, (n_boxes, n_boxes)), aspect)
    boxes = [Bbox([at - size / 2, at + size / 2]).shrunk(0.999, 0.999) for at, size in zip(centres, sizes, strict=True)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_a_grid_is_unfolded():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 5))
    layout = network_layout([], table(grid.edges)).loc[[f"g{node}" for node in grid]]
    steps = nx.floyd_warshall_numpy(grid)[np.triu_indices(len(grid), k=1)]
    assert np.corrcoef(pdist(layout), steps)[0, 1] > 0.95


@pytest.mark.parametrize("aspect", [0.5, 1, 3])
def test_many_components_fill_the_shape_asked_for(aspect):
    width, height = np.ptp(network_layout([], table((2 * n, 2 * n + 1) for n in range(100)), aspect).to_numpy(), axis=0)
    assert width / height == pytest.approx(aspect, rel=0.25)


def test_ring_has_its_gene_in_the_middle_and_linked_ones_side_by_side():
    layout = ring_layout("g0", table([*((0, n) for n in range(1, 9)), (1, 5)]))
    radii = np.linalg.norm(layout.drop("g0") - layout.loc["g0"], axis=1)
    assert np.allclose(radii, radii[0])
    assert np.linalg.norm(layout.loc["g1"] - layout.loc["g5"]) == pytest.approx(pdist(layout.drop("g0")).min())


@given(st.integers(1, 80), st.floats(0, 200), st.integers(0, 1000))
def test_placed_labels_are_apart_and_inside_the_frame(n_labels, spread, seed):
    rng = np.random.default_rng(seed)
    sizes, points = rng.uniform([10, 6], [70, 9], (n_labels, 2)), 100 + spread * rng.uniform(-0.5, 0.5, (n_labels, 2))
    centres, _ = place_labels(sizes, points, np.full(n_labels, 3.0), np.empty((0, 2)), np.array([[0, 0], [200, 200]]))
    boxes = [Bbox([at - size / 2, at + size / 2]) for at, size in zip(centres, sizes, strict=True) if at[0] == at[0]]
    assert boxes
    assert all(box.min.min() >= 0 and box.max.max() <= 200 for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_labels_without_room_are_counted(read):
    _, ax = plt.subplots(figsize=(2, 2))
    points = np.full((60, 2), 0.5)
    Labels(ax, [f"LONGNAME{n}" for n in range(60)], points, np.ones(60), np.empty((0, 2)), 8)
    plot = read(ax)
    assert plot.n_overlaps() == 0
    assert f"no room for {60 - len(plot.label_boxes())} of 60 labels" in [text.get_text() for text in ax.texts]
