// Draws a network to zoom and drag. Dots and labels keep their size, so zooming in makes room for more names.
import { largest, largestFirst, smallest } from "./data.js";
import { fill, html, svg } from "./dom.js";

const CANVAS = { width: 900, height: 680, margin: 45 };
// In pixels for the shortest edge of the layout.
const SPACING = { overall: 60, onAGene: 34 };
const MOST_LABELS = 90;

/**
 * A node has `gene`, `x`, `y`, `degree`, `color`, `href`, and may be `ringed` or `technical`. An edge has its two
 * `ends` as nodes, and may be `negative` or `changed`. With a `focus`, that node and its edges stand out.
 */
export function graphPicture(nodes, edges, focus) {
  const near = new Set(edges.filter((edge) => edge.ends.includes(focus)).flatMap((edge) => edge.ends));
  const isFaded = (node) => focus !== undefined && node !== focus && !near.has(node);
  const byRank = largestFirst(nodes, (node) =>
    node === focus ? Infinity : node.degree + 1e4 * (Boolean(node.ringed) - Boolean(node.technical)),
  );
  const [lines, labels] = [svg("g", { fill: "none" }), svg("g", {})];
  const dots = nodes.map((node) => nodeDot(node, isFaded(node)));
  const links = dots.map((one, row) => svg("a", { href: nodes[row].href, draggable: "false" }, one));
  const canvas = svg("svg", { class: "graph", viewBox: `0 0 ${CANVAS.width} ${CANVAS.height}` }, lines, links, labels);
  let camera = focus ? framing([focus, ...near], SPACING.onAGene) : framing(nodes, SPACING.overall);

  function move(next) {
    camera = next;
    const at = (node) => [camera.x + camera.zoom * node.x, camera.y - camera.zoom * node.y];
    dots.forEach((one, row) => {
      const [x, y] = at(nodes[row]);
      one.setAttribute("cx", x);
      one.setAttribute("cy", y);
    });
    fill(lines, edgePaths(edges, at, focus));
    fill(
      labels,
      nodeLabels(
        byRank.filter((node) => !isFaded(node)),
        at,
      ),
    );
  }

  function zoom(factor, { x, y } = { x: CANVAS.width / 2, y: CANVAS.height / 2 }) {
    move({ zoom: camera.zoom * factor, x: x + factor * (camera.x - x), y: y + factor * (camera.y - y) });
  }

  followPointer(canvas, zoom, (right, down) => move({ ...camera, x: camera.x + right, y: camera.y + down }));
  move(camera);
  const buttons = [
    html("button", { click: () => zoom(1.5), "aria-label": "Zoom in" }, "+"),
    html("button", { click: () => zoom(1 / 1.5), "aria-label": "Zoom out" }, "−"),
    html("button", { click: () => move(framing(nodes, SPACING.overall)) }, "Show all"),
  ];
  return { canvas, buttons };
}

function framing(nodes, mostZoom) {
  const ends = (axis) => [smallest, largest].map((end) => end(nodes.map((node) => node[axis])));
  const [[left, right], [bottom, top]] = [ends("x"), ends("y")];
  const room = (side) => CANVAS[side] - 2 * CANVAS.margin;
  const zoom = Math.min(room("width") / (right - left), room("height") / (top - bottom), mostZoom);
  return { zoom, x: (CANVAS.width - zoom * (left + right)) / 2, y: (CANVAS.height + zoom * (bottom + top)) / 2 };
}

const radiusOf = (node) => Math.min(2.5 + Math.sqrt(node.degree), 8);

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
  for (const { ends, negative, changed } of edges) {
    const look = JSON.stringify({
      stroke: changed ? "var(--dependence)" : "#7c8591",
      "stroke-width": changed ? 2 : 1,
      "stroke-dasharray": negative && "4 3",
      opacity: focus === undefined ? 0.6 : ends.includes(focus) ? 1 : 0.15,
    });
    paths.set(look, `${paths.get(look) ?? ""}M${at(ends[0])}L${at(ends[1])}`);
  }
  return [...paths].map(([look, d]) => svg("path", { d, ...JSON.parse(look) }));
}

/** Name the nodes in turn, wherever there is still room. */
function nodeLabels(nodes, at) {
  const placed = [];
  for (const node of nodes) {
    const [x, y] = at(node);
    const left = x + radiusOf(node) + 2;
    const box = { node, y, left, right: left + 8 * node.gene.length };
    const isInView = x > 0 && y > 8 && box.right < CANVAS.width && y < CANVAS.height - 8;
    const overlaps = (other) => Math.abs(other.y - y) < 15 && other.left < box.right + 8 && left < other.right + 8;
    if (isInView && !placed.some(overlaps)) placed.push(box);
    if (placed.length === MOST_LABELS) break;
  }
  return placed.map(({ node, left, y }) =>
    svg("text", { x: left, y: y + 4, opacity: node.technical ? 0.5 : 1 }, node.gene),
  );
}

function followPointer(canvas, zoom, pan) {
  const pointAt = (event) =>
    new DOMPoint(event.clientX, event.clientY).matrixTransform(canvas.getScreenCTM().inverse());
  let last = null;
  canvas.addEventListener("pointerdown", (event) => (last = pointAt(event)));
  canvas.addEventListener("pointermove", (event) => {
    const point = pointAt(event);
    if (last && event.buttons) pan(point.x - last.x, point.y - last.y);
    last = event.buttons ? point : null;
  });
  canvas.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, pointAt(event));
  });
}
