// What the pictures share: scales, colours and the small drawing of an effect.
import { largest, smallest } from "./data.js";
import { html, span, svg } from "./dom.js";
import { effect, hasSign } from "./words.js";

// None is the red, blue or purple that mean a change.
export const PALETTE = ["#1b9e77", "#e69f00", "#e78ac3", "#8c613c", "#a6d854", "#17becf", "#4d4d4d", "#d9c400"];
export const GREY = "#aab1ba";
// As --up, --down and --varies of the style sheet.
const UP = [178, 24, 43];
const DOWN = [33, 102, 172];
const VARIES = [29, 94, 84];

/** Map the span of `numbers`, with a margin, to the pixels between `from` and `to`. */
export function linearScale(numbers, from, to) {
  const [least, most] = [smallest(numbers), largest(numbers)];
  const margin = 0.07 * (most - least) || 0.1;
  const [low, high] = [least - margin, most + margin];
  const scale = (number) => from + ((to - from) * (number - low)) / (high - low);
  return Object.assign(scale, { low, high });
}

export function ticks({ low, high }) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= 6);
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  return Array.from({ length: count }, (_, position) => +((first + position) * step).toPrecision(10));
}

/** Red or blue, deeper as `share` nears 1 or -1; or green, for a change without a sign. */
export function expressionColor(share, comparison) {
  const hue = hasSign(comparison) ? (share > 0 ? UP : DOWN) : VARIES;
  const depth = 0.12 + 0.88 * Math.min(Math.abs(share), 1) ** 0.8;
  const channels = hue.map((full) => Math.round(255 + depth * (full - 255)));
  return `rgb(${channels.join(", ")})`;
}

export function styleOfChange({ finding, comparison, delta }) {
  if (!finding) return "quiet";
  if (finding.statistic.isDependence) return "dependence";
  if (!hasSign(comparison)) return "varies";
  return delta > 0 ? "up" : "down";
}

/** Return a function that draws a difference with its interval, on one scale for all of `rows`. */
export function effectDrawer(rows, width = 110) {
  const x = linearScale([0, ...rows.flatMap((row) => [row.delta, row.ci_low, row.ci_high])], 0, width);
  return (row) => {
    const marks = [
      svg("line", { x1: x(0), x2: x(0), y1: 0, y2: 18, stroke: GREY }),
      row.ci_low !== null && svg("line", { x1: x(row.ci_low), x2: x(row.ci_high), y1: 9, y2: 9 }),
      svg("circle", { cx: x(row.delta), cy: 9, r: 3.5, fill: row.finding ? "currentColor" : "white" }),
    ];
    const picture = svg("svg", { width, height: 18, stroke: "currentColor" }, marks);
    return html(
      "span",
      { class: `effect ${styleOfChange(row)}` },
      span("", effect(row.delta, row.comparison)),
      " ",
      picture,
    );
  };
}
