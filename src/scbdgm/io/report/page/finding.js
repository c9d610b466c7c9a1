// One test as a figure: its verdict, its donors' dots, and whether one donor or batch is behind it.
import { aside, card, definitions, html, menu, paragraph, span, strong } from "./dom.js";
import { dotPlot, pointsOf } from "./dots.js";
import { styleOfChange } from "./scales.js";
import { change, state } from "./state.js";
import { decimal, effect, hasSign, interval, pValue } from "./words.js";

const STRAY_VALUES = "With few cells or counts, the estimate of a correlation can stray beyond 1.";

/**
 * Each of `panels` has a `title`, the `test` and `name` of its values, and its `result` or else what it is `about`.
 * A `leading` figure of another kind shares their row.
 */
export function findingFigures(comparison, panels, leading = null) {
  const batchColumns = Object.keys(comparison.batches);
  const chosen = batchColumns.includes(state.batch) ? state.batch : batchColumns[0];
  const figures = panels.map((panel) => findingFigure(comparison, panel, chosen));
  const options = batchColumns.map((name) => [name, name]);
  return [
    menu("Colour by", options, chosen, (batch) => change({ batch })),
    html("div", { class: "figures" }, leading, figures),
    aside(dotsNote(comparison)),
  ];
}

export function findingPanel(finding) {
  const title = finding.gene_a ? `${finding.feature}: ${finding.statistic.axis}` : finding.statistic.axis;
  return { title, test: finding.test, name: finding.feature, result: finding };
}

function findingFigure(comparison, { title, about, test, name, result }, batchColumn) {
  const points = pointsOf(comparison, test, name, batchColumn);
  const isTested = result?.padj !== null;
  const noDots = isTested && aside("So large a study has no room for these dots; pl.donors draws them.");
  const strays = /correlation/i.test(title) && points.some((point) => Math.abs(point.value) > 1);
  return html(
    "figure",
    { "data-test": test },
    html("h4", {}, title),
    result ? paragraph(verdict(result)) : aside(about),
    points.length ? dotPlot(comparison, points, result, batchColumn) : noDots,
    strays && aside(STRAY_VALUES),
    result?.finding?.checks.map((answer) => paragraph(strong(answer[0]), " ", answerText(answer))),
  );
}

function dotsNote(comparison) {
  const { unit, term, paired, scope, call } = comparison;
  const dots = unit === "cell" ? "A dot is a set of cells" : `A dot is a donor${paired ? "'s sample" : ""}`;
  const line = hasSign(comparison) ? "The trend has the test's slope" : "The trend is refitted to these dots";
  const summary = term ? `${line}, with a 95% band from their scatter.` : "A bar is the group's mean in the test.";
  return [
    `${dots}, larger with more cells, with its standard error. ${summary} ${scope} `,
    span("doubt", call.caution),
  ];
}

function verdict(result) {
  const { padj, delta, finding, comparison } = result;
  if (padj === null) return `Not tested: ${result.gap || result.untestable || result.expression || "too few genes"}.`;
  const size = hasSign(comparison) ? effect(delta, comparison) : `${effect(delta, comparison)} from lowest to highest`;
  const numbers = [interval(result) && `95%: ${interval(result)}`, `adjusted p ${pValue(padj)}`];
  const outcome = finding?.test === "gene" ? "Rewired" : "Changed";
  const word = finding ? span(styleOfChange(result), strong(outcome)) : "No change found";
  const missed = !finding && result.detectable && `. A change of ${decimal(result.detectable)} would have been.`;
  return [word, `: ${size} (${numbers.filter(Boolean).join("; ")})`, missed];
}

const answerText = ([, text, isDoubt]) => span(isDoubt && "doubt", text);

/** The reader's questions on the first of some findings. */
export function causeCard([finding]) {
  const answers = finding?.causes.map((answer) => [answer[0], answerText(answer)]);
  return answers && card("causes", "What could be behind it", definitions(answers));
}
