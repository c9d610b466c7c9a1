// The picture of each donor's value: two groups side by side, or a trend with its band.
import { groupBy, largest } from "./data.js";
import { html, span, svg, swatch } from "./dom.js";
import { GREY, PALETTE, linearScale, ticks } from "./scales.js";
import { counted, decimal, shortened } from "./words.js";

const FRAME = { width: 420, height: 235, left: 44, right: 410, top: 6, bottom: 198 };
const DOT = "#56606c";

/** The samples that have a value, each with its numbers and its `batch`. Empty if none were embedded. */
export function pointsOf(comparison, test, name, batchColumn) {
  const found = comparison.values.find((one) => one.test === test && one.name === name);
  const points = comparison.samples.map((sample, row) => ({
    ...sample,
    value: found?.value[row] ?? null,
    se: found?.se[row] ?? 0,
    fitted: found?.fitted?.[row] ?? null,
    fittedSe: found?.fitted_se?.[row] ?? 0,
    batch: comparison.batches[batchColumn]?.[row],
  }));
  return points.filter((point) => point.value !== null);
}

const batchName = (batch) => (batch < 0 ? "several" : String.fromCharCode(65 + batch));
const batchColor = (batch) => (batch < 0 ? GREY : PALETTE[batch % PALETTE.length]);

/** `result` is the row of the test, if there is one, and gives the two groups' means. */
export function dotPlot(comparison, points, result, batchColumn) {
  const bandEnds = points.filter((point) => point.fitted !== null).flatMap(band);
  const y = linearScale([...points.map((point) => point.value), ...bandEnds], FRAME.bottom, FRAME.top);
  const layout = comparison.trait ? alongTrait(comparison, points, y) : byGroup(comparison, points, y, result);
  const key = layout.key ?? batchKey(points, batchColumn);
  const colorOf = layout.colorOf ?? ((point) => (point.batch === undefined ? DOT : batchColor(point.batch)));
  const mostCells = largest(points.map((point) => point.n_cells));
  const marks = [
    valueAxis(y),
    layout.marks,
    comparison.paired && donorLines(points, layout.x, y),
    points.map((point) =>
      dot(point, layout.x(point), y, colorOf(point), 2.5 + 3 * Math.sqrt(point.n_cells / mostCells)),
    ),
  ];
  const picture = svg("svg", { width: FRAME.width, viewBox: `0 0 ${FRAME.width} ${FRAME.height}`, role: "img" }, marks);
  return [picture, key && html("p", { class: "key quiet" }, key)];
}

function band({ fitted, fittedSe }) {
  return [fitted - 1.96 * fittedSe, fitted + 1.96 * fittedSe];
}

function valueAxis(y) {
  return ticks(y).map((tick) => [
    svg("line", { x1: FRAME.left, x2: FRAME.right, y1: y(tick), y2: y(tick), stroke: "#e9ebee" }),
    svg("text", { x: FRAME.left - 5, y: y(tick) + 4, "text-anchor": "end" }, String(tick)),
  ]);
}

function labelBelow(x, line, text) {
  return svg("text", { x, y: FRAME.bottom + 16 + 15 * line, "text-anchor": "middle" }, text);
}

function byGroup(comparison, points, y, result) {
  const groups = groupBy(points, (point) => point.group);
  const names = comparison.term ? [...groups.keys()].sort() : [comparison.reference, comparison.group];
  const width = (FRAME.right - FRAME.left) / names.length;
  const places = new Map();
  const marks = names.map((name, column) => {
    const own = [...(groups.get(name) ?? [])].sort((one, other) => one.batch - other.batch);
    const middle = FRAME.left + width * (column + 0.5);
    const spread = width * (comparison.paired ? 0.3 : 0.6);
    own.forEach((point, rank) => places.set(point, middle + spread * ((rank + 0.5) / own.length - 0.5)));
    const mean = comparison.term ? own[0].fitted : result?.[column ? "value_group" : "value_reference"];
    const [x1, x2] = [middle - 0.36 * width, middle + 0.36 * width];
    const size = comparison.unit === "donor" ? counted(own.length, "donor") : counted(own[0]?.n_cells, "cell");
    return [
      comparison.term &&
        mean !== null &&
        bandShape(
          [x1, x2].map((x) => [x, own[0]]),
          y,
          DOT,
        ),
      Number.isFinite(mean) && svg("line", { x1, x2, y1: y(mean), y2: y(mean), stroke: "black", "stroke-width": 2 }),
      labelBelow(middle, 0, [shortened(name, Math.floor(width / 6.5)), svg("title", {}, name)]),
      names.length <= 5 && labelBelow(middle, 1, size),
    ];
  });
  return { marks, x: (point) => places.get(point) };
}

function alongTrait(comparison, points, y) {
  const x = linearScale(
    points.map((point) => point.trait),
    FRAME.left,
    FRAME.right,
  );
  const groups = groupBy(points, (point) => point.group);
  const names = [...groups.keys()].sort();
  const colorOf = ({ group }) => (names.length > 1 ? PALETTE[names.indexOf(group) % PALETTE.length] : DOT);
  const trends = [...groups.values()].map((own) => {
    const fitted = own.filter((point) => point.fitted !== null).sort((one, other) => one.trait - other.trait);
    const line = fitted.map((point) => [x(point.trait), y(point.fitted)]).join(" ");
    return [
      bandShape(
        fitted.map((point) => [x(point.trait), point]),
        y,
        colorOf(own[0]),
      ),
      svg("polyline", { class: "trend", points: line, fill: "none", stroke: colorOf(own[0]), "stroke-width": 2 }),
    ];
  });
  const axis = [
    ticks(x).map((tick) => labelBelow(x(tick), 0, String(tick))),
    labelBelow(FRAME.width / 2, 1, comparison.trait),
  ];
  const layout = { marks: [trends, axis], x: (point) => x(point.trait) };
  if (names.length === 1) return layout;
  return { ...layout, colorOf, key: names.map((group) => span("", swatch(colorOf({ group })), group)) };
}

/** `stops` has a pixel and a point for each place along the band. */
function bandShape(stops, y, color) {
  const side = (end) => stops.map(([x, point]) => [x, y(band(point)[end])]);
  return svg("polygon", {
    class: "band",
    points: [...side(0), ...side(1).reverse()].join(" "),
    fill: color,
    opacity: 0.16,
  });
}

function donorLines(points, x, y) {
  return [...groupBy(points, (point) => point.donor).values()].map((own) => {
    const corners = own.map((point) => [x(point), y(point.value)]).sort((one, other) => one[0] - other[0]);
    return svg("polyline", { points: corners.join(" "), fill: "none", stroke: GREY, opacity: 0.6 });
  });
}

function dot({ value, se, n_cells, batch }, x, y, color, radius) {
  const [y1, y2] = [y(Math.max(value - se, y.low)), y(Math.min(value + se, y.high))];
  const inBatch = batch === undefined ? "" : `, batch ${batchName(batch)}`;
  const about = `${decimal(value)}, from ${counted(n_cells, "cell")}${inBatch}`;
  return [
    svg("line", { x1: x, x2: x, y1, y2, stroke: color, opacity: 0.4 }),
    svg(
      "circle",
      { class: "donor", cx: x, cy: y(value), r: radius, fill: color, stroke: "white" },
      svg("title", {}, about),
    ),
  ];
}

function batchKey(points, batchColumn) {
  const batches = [...new Set(points.map((point) => point.batch))].sort((one, other) => one - other);
  const entries = () => batches.map((batch) => span("", swatch(batchColor(batch)), batchName(batch)));
  return batchColumn !== undefined && [`${batchColumn}:`, entries()];
}
