// One test as a figure: its verdict, its donors' dots, and whether one donor or batch is behind it.
import { groupBy } from "./data.js";
import { aside, fill, html, menu, paragraph, span, strong } from "./dom.js";
import { dotPlot, pointsOf } from "./dots.js";
import { styleOfChange } from "./scales.js";
import { interval, pValue, signed } from "./words.js";

const STRAY_VALUES = "With few cells or counts, the estimate of a correlation can stray beyond 1.";

/**
 * Each of `panels` has a `title`, the `test` and `name` of its values, and its `result` or else what it is `about`.
 * A `leading` figure of another kind shares their row.
 */
export function findingFigures(comparison, panels, leading = null) {
  const batchColumns = Object.keys(comparison.batches);
  const figures = html("div", { class: "figures" });
  const draw = (chosen) =>
    fill(
      figures,
      leading,
      panels.map((panel) => findingFigure(comparison, panel, batchColumns[chosen])),
    );
  draw(0);
  return [menu("Colour by", batchColumns, 0, draw), figures, aside(dotsNote(comparison))];
}

function findingFigure(comparison, { title, about, test, name, result }, batchColumn) {
  const points = pointsOf(comparison, test, name, batchColumn);
  const isCorrelation = test !== "activity" && test !== "expression";
  const isTested = result?.padj !== null;
  const noDots = isTested && aside("So large a study has no room for these dots; pl.donors draws them.");
  return html(
    "figure",
    { "data-test": test },
    html("h4", {}, title),
    result ? paragraph(verdict(result)) : aside(about),
    points.length ? dotPlot(comparison, points, result, batchColumn) : noDots,
    isCorrelation && points.some((point) => Math.abs(point.value) > 1) && aside(STRAY_VALUES),
    result?.changed &&
      points.length > 0 && [
        paragraph(strong("One donor? "), donorCheck(comparison, points, result)),
        comparison.unit === "donor" &&
          paragraph(strong("One batch? "), batchCheck(comparison, points, result, batchColumn)),
      ],
  );
}

function dotsNote({ unit, term, paired, scope }) {
  const dots = unit === "cell" ? "A dot is a set of cells" : `A dot is a donor${paired ? "'s sample" : ""}`;
  const summary = term ? "The line is the trend, with its 95% band." : "A bar is the group's mean in the test.";
  return `${dots}, larger with more cells, with its standard error. ${summary} ${scope}`;
}

function verdict(result) {
  if (result.padj === null)
    return `Not tested: ${result.gap || result.untestable || result.expression || "too few genes"}.`;
  const direction = result.delta > 0 ? "Higher" : "Lower";
  const change = result.gene ? "Rewired" : result.comparison.term ? "Changed" : direction;
  const numbers = [interval(result) && `95%: ${interval(result)}`, `adjusted p ${pValue(result.padj)}`];
  const word = result.changed ? span(styleOfChange(result), strong(change)) : "No change found";
  return [word, `: ${signed(result.delta)} (${numbers.filter(Boolean).join("; ")})`];
}

function donorCheck(comparison, points, result) {
  if (comparison.unit === "cell")
    return span("doubt", "Unknown: this test is by cell, and speaks of these cells only.");
  const agreement = comparison.term ? "" : agreementOfDonors(comparison, points, result);
  const share = `${Math.ceil(100 * result.donor_share)}% of the change. `;
  if (result.carried_by === "one donor") return [span("doubt", `Possibly: one makes ${share}`), agreement];
  if (result.carried_by === "few cells") return [span("doubt", "No, but a few cells carry it. "), agreement];
  return [comparison.hasTies && `No: none makes over ${share}`, agreement];
}

const meanValue = (points) => points.reduce((sum, point) => sum + point.value, 0) / points.length;

/** For the sets of points that have both groups, whether their difference has the sign of the result. */
function agreements(sets, { group, reference }, result) {
  const side = (points, name) => meanValue(points.filter((point) => point.group === name));
  const differences = [...sets].map((points) => side(points, group) - side(points, reference));
  return differences.filter(Number.isFinite).map((difference) => difference * result.delta > 0);
}

function agreementOfDonors(comparison, points, result) {
  const isHigher = result.delta > 0;
  if (comparison.paired) {
    const agree = agreements(groupBy(points, (point) => point.donor).values(), comparison, result);
    return `It ${isHigher ? "rises" : "falls"} in ${agree.filter(Boolean).length} of ${agree.length} donors.`;
  }
  const own = points.filter((point) => point.group === comparison.group);
  const beyond = own.filter((point) => (point.value - result.value_reference) * result.delta > 0);
  const side = `${isHigher ? "above" : "below"} the mean of ${comparison.reference}`;
  return `${beyond.length} of ${own.length} ${comparison.group} donors lie ${side}.`;
}

function batchCheck(comparison, points, result, batchColumn) {
  if (batchColumn === undefined) return "Unknown: no batch is recorded under a name such as batch, pool or lane.";
  if (comparison.term) return `It is ruled out only if the design has ${batchColumn}.`;
  const batches = groupBy(
    points.filter((point) => point.batch >= 0),
    (point) => point.batch,
  );
  const agree = agreements(batches.values(), comparison, result);
  if (!agree.length) return span("doubt", `Possibly: no ${batchColumn} has both groups.`);
  const nAgreeing = agree.filter(Boolean).length;
  const count = `It goes the same way in ${nAgreeing} of ${agree.length} batches that have both groups.`;
  return nAgreeing > 1 && nAgreeing >= 0.75 * agree.length ? `Unlikely. ${count}` : span("doubt", `Possibly. ${count}`);
}
