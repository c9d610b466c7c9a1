// Draws a network to zoom and drag. Dots and labels keep their size, so zooming in makes room for more names.
import { largest, largestFirst, smallest } from "./data.js";
import { fill, html, svg } from "./dom.js";
import { EDGE_COLORS, FAINT } from "./evidence.js";
import { followPointers } from "./pointers.js";
import { remember, state } from "./state.js";

const CANVAS = { width: 900, height: 680, marginShare: 0.05 };
// In pixels for the shortest edge of the layout.
const SPACING = { overall: 60, onAGene: 70 };
const LABELS = { most: 90, always: 8, height: 13, letterWidth: 8 };

/**
 * A node has `gene`, `x`, `y`, `degree`, `color`, `href`, and may be `ringed` or `technical`. An edge has its two
 * `ends` as nodes and a `color`, and may be `direct`, `faint`, `negative`, `changed` or `carriedBy` something.
 * With a `focus`, that node and its edges stand out.
 * The first view holds all of `frame`, so that networks with the same frame can be compared.
 */
export function graphPicture(nodes, edges, focus, frame) {
  const width = Math.min(CANVAS.width, innerWidth);
  const size = { width, height: Math.min(CANVAS.height, 1.2 * width) };
  const near = new Set(edges.filter((edge) => edge.ends.includes(focus)).flatMap((edge) => edge.ends));
  const isFaded = (node) => focus !== undefined && node !== focus && !near.has(node);
  const named = largestFirst(
    nodes.filter((node) => !isFaded(node)),
    (node) => (node === focus ? Infinity : node.degree),
  );
  // After the largest hubs, the genes of direct edges have the first claim to a label.
  const ofDirect = new Set(edges.filter((edge) => edge.direct).flatMap((edge) => edge.ends));
  named.push(...largestFirst(named.splice(LABELS.always), (node) => ofDirect.has(node)));
  const mustBeNamed = (node, rank) => focus !== undefined || node.ringed || rank < LABELS.always;
  const lines = svg("g", { fill: "none" });
  const labels = svg("g", {});
  const dots = nodes.map((node) => nodeDot(node, isFaded(node)));
  const links = dots.map((dot, row) => svg("a", { href: nodes[row].href }, dot));
  const canvas = svg("svg", { class: "graph", viewBox: `0 0 ${size.width} ${size.height}` }, lines, links, labels);
  const overall = framing(frame, size, SPACING.overall);
  // The layout's point in the middle, and the pixels for each of its units.
  let camera = savedCamera() ?? (focus ? framing([focus, ...near], size, SPACING.onAGene) : overall);

  const at = (node) => [
    size.width / 2 + camera.zoom * (node.x - camera.x),
    size.height / 2 - camera.zoom * (node.y - camera.y),
  ];

  function draw() {
    for (const [row, dot] of dots.entries()) {
      const [x, y] = at(nodes[row]);
      dot.setAttribute("cx", x);
      dot.setAttribute("cy", y);
    }
    fill(lines, edgePaths(edges, at, focus), carrierMarks(edges, at));
    fill(labels, nodeLabels(named, mustBeNamed, at, size));
  }

  function look({ zoom, x, y }) {
    remember({ zoom: [zoom, x, y].map((number) => +number.toPrecision(6)).join("_") });
    camera = savedCamera() ?? camera;
    draw();
  }

  /** Zoom by a factor, and bring what was under one pixel to another. */
  function move(factor, from = { x: size.width / 2, y: size.height / 2 }, to = from) {
    const zoom = camera.zoom * factor;
    const shift = (axis, middle) => (from[axis] - middle) / camera.zoom - (to[axis] - middle) / zoom;
    look({ zoom, x: camera.x + shift("x", size.width / 2), y: camera.y - shift("y", size.height / 2) });
  }

  followPointers(canvas, move);
  draw();
  const buttons = [
    html("button", { click: () => move(1.5), "aria-label": "Zoom in" }, "+"),
    html("button", { click: () => move(1 / 1.5), "aria-label": "Zoom out" }, "−"),
    html("button", { click: () => look(overall) }, "Show all"),
  ];
  return { canvas, buttons };
}

function savedCamera() {
  const [zoom, x, y] = (state.zoom ?? "").split("_").map(Number);
  return zoom > 0 && Number.isFinite(zoom + x + y) ? { zoom, x, y } : null;
}

function framing(nodes, size, mostZoom) {
  const ends = (axis) => [smallest, largest].map((end) => end(nodes.map((node) => node[axis])));
  const [[left, right], [bottom, top]] = [ends("x"), ends("y")];
  const room = (side) => size[side] - 2 * CANVAS.marginShare * size.width;
  const zoom = Math.min(room("width") / (right - left), room("height") / (top - bottom), mostZoom);
  return { zoom, x: (left + right) / 2, y: (bottom + top) / 2 };
}

const radiusOf = (node) => Math.min(2.5 + Math.sqrt(node.degree), 8) * (innerWidth < 600 ? 0.6 : 1);

function nodeDot(node, isFaded) {
  const ring = node.ringed
    ? { stroke: "var(--dependence)", "stroke-width": 3 }
    : { stroke: "#56606c", "stroke-width": 0.5 };
  const style = `fill: ${node.color}; opacity: ${isFaded ? 0.25 : 1}`;
  return svg("circle", { r: radiusOf(node), style, ...ring }, svg("title", {}, node.gene));
}

/** One path for each look, since thousands of elements would make dragging slow. */
function edgePaths(edges, at, focus) {
  const paths = new Map();
  // Direct edges lie on top.
  for (const { ends, color, direct, faint, negative, changed } of largestFirst(edges, (edge) => !edge.direct)) {
    const usual = direct ? 1 : faint && !changed ? FAINT : 0.6;
    const onAGene = ends.includes(focus) ? Math.min(2 * usual, 1) : usual / 4;
    const look = JSON.stringify({
      stroke: changed ? "var(--dependence)" : color,
      "stroke-width": direct ? 2.5 : changed ? 2 : 1,
      "stroke-dasharray": negative && "4 3",
      opacity: focus === undefined ? usual : onAGene,
    });
    paths.set(look, `${paths.get(look) ?? ""}M${at(ends[0])}L${at(ends[1])}`);
  }
  return [...paths].map(([look, d]) => svg("path", { d, ...JSON.parse(look) }));
}

function carrierMarks(edges, at) {
  const asMark = ({ ends, carriedBy }) => {
    const [[x1, y1], [x2, y2]] = ends.map(at);
    const transform = `translate(${(x1 + x2) / 2} ${(y1 + y2) / 2})`;
    const title = svg("title", {}, `${ends[0].gene} with ${ends[1].gene}: carried by ${carriedBy}`);
    return svg("polygon", { points: "-4,0 0,4 4,0 0,-4", transform, fill: "white", stroke: EDGE_COLORS.direct }, title);
  };
  return edges.filter((edge) => edge.carriedBy).map(asMark);
}

/** Name the nodes in turn, on whichever side has room. One that `mustBeNamed` does so even where none has. */
function nodeLabels(nodes, mustBeNamed, at, size) {
  const placed = [];
  const fits = (box) => box.left > 0 && box.right < size.width && box.y > 8 && box.y < size.height - 8;
  const overlap = (one, other) =>
    Math.abs(one.y - other.y) < LABELS.height && one.left < other.right + 4 && other.left < one.right + 4;
  for (const [rank, node] of nodes.entries()) {
    const isNeeded = mustBeNamed(node, rank);
    if (!isNeeded && placed.length >= LABELS.most) continue;
    const boxes = labelBoxes(node, at(node), isNeeded ? [0, -1, 1, -2, 2] : [0]).filter(fits);
    const free = boxes.find((box) => !placed.some((other) => overlap(box, other)));
    const box = free ?? (isNeeded && boxes[0]);
    if (box) placed.push(box);
  }
  return placed.map(({ node, y, x, anchor }) => {
    const text = svg("text", { x, y: y + 4, "text-anchor": anchor, opacity: node.technical ? 0.5 : 1 }, node.gene);
    return svg("a", { href: node.href, tabindex: -1 }, text);
  });
}

/** The places to the right and left of a node, so many `lines` below it. */
function labelBoxes(node, [x, y], lines) {
  const width = LABELS.letterWidth * node.gene.length;
  const [start, end] = [x + radiusOf(node) + 2, x - radiusOf(node) - 2];
  return lines.flatMap((line) => [
    { node, y: y + line * LABELS.height, x: start, anchor: "start", left: start, right: start + width },
    { node, y: y + line * LABELS.height, x: end, anchor: "end", left: end - width, right: end },
  ]);
}
