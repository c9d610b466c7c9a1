"""Where the nodes go. Positions depend on the names and the edges only, not on their order."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from .._messages import arg

# In units of the shortest edge. Labels are wider than high, so components need more room at their sides.
MIN_DISTANCE = 0.8
_PADDING = np.array([1.7, 1.3])
# The layout holds several dense tables of all pairs of a component's genes.
_MAX_COMPONENT = 6000
# Among more edges than this there is no clear ground to move a node to.
_CLEARANCE, _MAX_CLEARED_EDGES = 0.4, 300


def network_layout(genes: Iterable[str], edges: pd.DataFrame, aspect: float = 1.0) -> pd.DataFrame:
    """Return ``x`` and ``y`` by gene, with the components packed into a box ``aspect`` times as wide as high."""
    names = pd.Index(sorted({*genes, *edges["gene_a"], *edges["gene_b"]}), dtype=object)
    positions = np.zeros((len(names), 2))
    if len(names):
        links = _links(names, edges)
        n_components, component = csgraph.connected_components(links)
        members = sorted((np.flatnonzero(component == number) for number in range(n_components)), key=len, reverse=True)
        # BLAS rounds differently with each number of threads, and the iterations blow that up.
        with threadpool_limits(1, "blas"):
            shapes = [_component_layout(links[nodes][:, nodes]) for nodes in members]
        corners = _pack(np.array([shape.max(axis=0) + _PADDING for shape in shapes]), aspect)
        for nodes, shape, corner in zip(members, shapes, corners, strict=True):
            positions[nodes] = (shape + corner) * [1, -1]
    return pd.DataFrame(positions, names, ["x", "y"])


def ring_layout(centre: str, edges: pd.DataFrame) -> pd.DataFrame:
    """Put one gene in the middle and the others on a circle, with linked ones side by side."""
    names = pd.Index(sorted({*edges["gene_a"], *edges["gene_b"]} - {centre}), dtype=object)
    if len(names):
        among = edges[(edges["gene_a"] != centre) & (edges["gene_b"] != centre)]
        names = names[csgraph.reverse_cuthill_mckee(_links(names, among), symmetric_mode=True)]
    angles = np.linspace(0, 2 * np.pi, len(names), endpoint=False)
    ring = max(2.0, len(names) / 4) * np.column_stack([np.cos(angles), np.sin(angles)])
    return pd.DataFrame(np.vstack([[0.0, 0.0], ring]), pd.Index([centre, *names], dtype=object), ["x", "y"])


def _links(names: pd.Index, edges: pd.DataFrame) -> sparse.csr_matrix:
    ends = names.get_indexer(edges["gene_a"]), names.get_indexer(edges["gene_b"])
    half = sparse.csr_matrix((np.ones(len(edges)), ends), shape=(len(names), len(names)))
    return sparse.csr_matrix(half + half.T > 0, dtype=np.float64)


def _component_layout(links: sparse.csr_matrix) -> NDArray[np.float64]:
    """Lay out a connected graph with its long side level and its corner at the origin."""
    n_nodes = links.shape[0]
    if n_nodes <= 2:
        return np.array([[0.0, 0.0], [0.0, 1.0]])[:n_nodes]
    if n_nodes > _MAX_COMPONENT:
        raise ValueError(f"{n_nodes:,} connected genes are too many to draw. Choose fewer edges with {arg('top')}.")
    # Edges between well-connected genes are longer, which opens up the dense parts.
    degree, (first, second) = np.diff(links.indptr), links.nonzero()
    lengths = sparse.csr_matrix(((degree[first] * degree[second]) ** 0.25, (first, second)), shape=links.shape)
    points = _minimise_stress(csgraph.dijkstra(lengths))
    points -= points.mean(axis=0)
    (xx, xy), (_, yy) = points.T @ points
    angle = np.arctan2(2 * xy, xx - yy) / 2
    points = points @ np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    if len(first) <= 2 * _MAX_CLEARED_EDGES:
        points = _clear_edges(points, first[first < second], second[first < second])
    points = _spread(points)
    return points - points.min(axis=0)


def _minimise_stress(distances: NDArray) -> NDArray[np.float64]:
    """Match distances on the page to those in the graph, near ones above all, by stress majorisation.

    networkx's Kamada-Kawai layout has the same objective, but is too slow for thousands of genes.
    """
    n_nodes = len(distances)
    points = _classical_scaling(distances)
    np.fill_diagonal(distances, np.inf)
    pull = 1 / distances
    laplacian = np.diag(np.sum(pull**2, axis=1)) - pull**2
    # The constant pins the centre, which the stress leaves free.
    inverse = linalg.inv(laplacian + 1 / n_nodes, overwrite_a=True)
    for _ in range(int(np.clip(80_000 / n_nodes, 40, 300))):
        ratios = cdist(points, points)
        np.divide(pull, np.maximum(ratios, 1e-9, out=ratios), out=ratios)
        points = inverse @ (ratios.sum(axis=1)[:, None] * points - ratios @ points)
    return points


def _classical_scaling(distances: NDArray) -> NDArray[np.float64]:
    # Iterating from a fixed start settles ties between eigenvalues, which symmetric graphs are full of.
    start = np.random.default_rng(0).normal(size=(len(distances), 2))
    squares, axes = distances**2, start
    for _ in range(30):
        image = -squares @ (axes - axes.mean(axis=0)) / 2
        axes, scales = np.linalg.qr(image - image.mean(axis=0) + 1e-3 * start)
    # Genes with the same neighbours would otherwise start, and stay, at one spot.
    return axes * np.sqrt(np.abs(np.diag(scales))) + 0.1 * start


def _clear_edges(points: NDArray, first: NDArray, second: NDArray) -> NDArray[np.float64]:
    """Move nodes off the edges of other nodes, where they would seem to be linked."""
    for _ in range(40):
        spans, offsets = points[second] - points[first], points[:, None] - points[first]
        along = np.sum(offsets * spans, axis=2) / np.maximum(np.sum(spans**2, axis=1), 1e-9)
        across = offsets - along[..., None] * spans
        distance = np.maximum(np.linalg.norm(across, axis=2), 1e-9)
        close = (along > 0.05) & (along < 0.95) & (distance < _CLEARANCE)
        if not close.any():
            break
        push = across * (close * (1.1 * _CLEARANCE / distance - 1) / 2)[..., None]
        points = points + push.sum(axis=1)
        for ends in (first, second):
            np.subtract.at(points, ends, push.sum(axis=0) / 3)
        points = _spread(points, rounds=1)
    return points


def _spread(points: NDArray, rounds: int = 100) -> NDArray[np.float64]:
    """Push apart the nodes that are closer than ``MIN_DISTANCE``."""
    for _ in range(rounds):
        first, second = KDTree(points).query_pairs(MIN_DISTANCE, output_type="ndarray").T
        if not len(first):
            break
        gaps = points[first] - points[second]
        push = gaps * (1.1 * MIN_DISTANCE / np.maximum(np.linalg.norm(gaps, axis=1, keepdims=True), 1e-9) - 1) / 2
        np.add.at(points, first, push)
        np.subtract.at(points, second, push)
    return points


def _pack(sizes: NDArray, aspect: float) -> NDArray[np.float64]:
    """Return the corners of boxes, for the width of strip at which they can be drawn largest."""
    even_width = np.sqrt(sizes.prod(axis=1).sum() * aspect)
    widths = np.unique(np.maximum(even_width * np.linspace(0.9, 1.5, 13), sizes[:, 0].max()))
    packings = [_pack_strip(sizes, width) for width in widths]
    return min(packings, key=lambda corners: np.max((corners + sizes).max(axis=0) / [aspect, 1]))


def _pack_strip(sizes: NDArray, width: float) -> NDArray[np.float64]:
    """Drop each box in turn to the lowest place on the skyline of the earlier ones."""
    step = max(0.1, width / 200)
    skyline, corners = np.zeros(int(np.ceil(width / step))), []
    for box_width, box_height in sizes:
        span = int(np.ceil(box_width / step))
        floors = np.lib.stride_tricks.sliding_window_view(skyline, span).max(axis=1)
        left = int(np.argmin(floors.round(6)))
        corners.append((left * step, floors[left]))
        skyline[left : left + span] = floors[left] + box_height
    return np.array(corners)


def gather_boxes(sizes: NDArray, links: NDArray, aspect: float) -> NDArray[np.float64]:
    """Return the centres of boxes that do not overlap, each as near as can be to the middle and to its links."""
    reach = 1.2 * np.sqrt(sizes.prod(axis=1).sum()) + sizes.max()
    steps = np.linspace(-reach, reach, 121)
    spots = np.stack(np.meshgrid(steps * np.sqrt(aspect), steps / np.sqrt(aspect)), axis=-1).reshape(-1, 2)
    # The fourth power fills the corners of the panel, where a distance would make a round heap.
    from_middle = np.sum((spots / [np.sqrt(aspect), 1 / np.sqrt(aspect)]) ** 4, axis=1) ** 0.25
    centres = np.zeros_like(sizes, np.float64)
    for box in range(1, len(sizes)):
        free, cost = np.ones(len(spots), bool), from_middle.copy()
        pulls = links[box, :box] / max(links[box, :box].sum(), 1)
        for centre, size, pull in zip(centres[:box], sizes, pulls, strict=False):
            gaps = np.abs(spots - centre)
            free &= np.any(gaps >= (size + sizes[box]) / 2, axis=1)
            cost += 0.6 * pull * np.hypot(*gaps.T)
        centres[box] = spots[np.argmin(np.where(free, cost, np.inf))]
    return centres
