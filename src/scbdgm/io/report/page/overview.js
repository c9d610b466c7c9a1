// The first screen: what changed, in a few sentences beside one picture.
import { activityChanges, changed, groupBy, largestFirst, mostChangedFirst, sizeOfEffect, study } from "./data.js";
import { homeElsewhere } from "./causes.js";
import { meaningOf } from "./columns.js";
import { changedPairs, dependenceFindings, moduleEffects } from "./comparison.js";
import { aside, beside, bullets, card, definitions, html, menu, paragraph, span, strong } from "./dom.js";
import { heatmap } from "./heatmap.js";
import { go, link, placeOf } from "./routes.js";
import { styleOfChange } from "./scales.js";
import {
  atFdr,
  capitalised,
  contrast,
  counted,
  listed,
  moduleLink,
  placeLink,
  placeNoun,
  sampleSize,
  signed,
} from "./words.js";

const PLACES_NAMED = 3;

export function overviewView({ call }) {
  const [first] = call.comparisons;
  const words = [
    callMenu("overview", call),
    first.testsGenes && expressionCard(call),
    dependenceCard(call),
    doubtCard(call),
  ];
  if (!first.testsGenes) return beside(words, changedPairs(call, call.comparisons));
  const title = html("h4", {}, `Change in each module's activity, ${call.hasGroups ? call.name : contrast(first)}`);
  const hint = aside("Click a change for its donors, or a name for its page. Search for your gene at the top.");
  const picture = call.comparisons.length > 1 ? heatmap(call) : moduleEffects(first);
  return beside([words, terms(first)], [title, hint, picture]);
}

function terms(comparison) {
  const entries = ["module", "activity", "coherence", "rewired"].map((term) => [
    capitalised(term),
    meaningOf(term, comparison),
  ]);
  return html("div", { class: "terms" }, definitions(entries));
}

export function callMenu(view, call) {
  const names = study.calls.map((one) => `${one.name}, by ${one.comparisons[0].unit}`);
  const choice = menu("Test", names, call.number, (number) => go(view, { call: number }));
  return choice && html("div", { class: "controls" }, choice);
}

/** Write " in 3 of 10 cell types", or nothing for a single comparison. */
function inHowMany(some, call) {
  return call.comparisons.length > 1
    ? ` in ${some.length} of ${counted(call.comparisons.length, placeNoun(call))}`
    : "";
}

/** An interaction, or a factor of several labels, has no direction to speak of. */
function direction({ comparison, delta }) {
  return comparison.term ? `changes with ${comparison.term}` : `is ${delta > 0 ? "more" : "less"} active`;
}

function effect(row) {
  return link("module", { ...placeOf(row.comparison), name: row.module }, span(styleOfChange(row), signed(row.delta)));
}

function expressionCard(call) {
  const differing = call.comparisons.filter((one) => one.summary.n_activity > 0);
  const [first, ...next] = mostChangedFirst(differing)
    .map((one) => activityChanges(one)[0])
    .filter(Boolean);
  if (!differing.length)
    return card("", "Expression: no change found", paragraph(`No module's activity differs ${atFdr()}.`));
  const title = `Expression changes${inHowMany(differing, call)}`;
  if (!first) return card("", title, paragraph("Only modules that are marked as technical change."));
  const { comparison } = first;
  const lead = call.comparisons.length > 1 ? [strong(placeLink(comparison)), " changes most"] : "The largest change";
  const movement = [` ${direction(first)} (`, effect(first), ")."];
  const moduleIfOther = (row) => row.module !== first.module && [moduleLink(row.module, row.comparison), ", "];
  const others = next.slice(0, 2).map((row) => [placeLink(row.comparison), " (", moduleIfOther(row), effect(row), ")"]);
  return card(
    "",
    title,
    paragraph(lead, ` (${sampleSize(comparison)}): `, "the module ", moduleLink(first.module, comparison), movement),
    others.length > 0 && paragraph("Next come ", listed(others), "."),
    widestChange(call),
  );
}

function widestChange(call) {
  const alike = groupBy(call.comparisons.flatMap(activityChanges), (row) => `${row.delta > 0} ${row.module}`);
  const byEffect = largestFirst(alike.values(), (rows) => Math.abs(rows.reduce((sum, row) => sum + row.delta, 0)));
  const [rows] = largestFirst(byEffect, (own) => own.length);
  const [clearest] = largestFirst(rows, sizeOfEffect);
  const extent = ` ${direction(clearest)}${inHowMany(rows, call)}.`;
  return rows.length > 1 && paragraph("Most widely, ", moduleLink(clearest.module, clearest.comparison), extent);
}

function dependenceCard(call) {
  const described = call.comparisons.map((comparison) => ({ comparison, findings: dependenceFindings(comparison) }));
  const differing = described.filter(({ findings }) => findings.length);
  if (!differing.length) {
    const caveat = "With few donors or cells, only a large change can be found.";
    return card(
      "of-dependence",
      "Dependence: no change found",
      paragraph(`No genes go together differently ${atFdr()}. ${caveat}`),
    );
  }
  const lines = differing
    .slice(0, PLACES_NAMED)
    .map(({ comparison, findings }) => [
      call.comparisons.length > 1 && [strong(placeLink(comparison)), ": "],
      findings.map((finding, position) => [position > 0 && "; ", finding]),
    ]);
  const others = differing.slice(PLACES_NAMED).map(({ comparison }) => placeLink(comparison));
  return card(
    "of-dependence",
    `Dependence changes${inHowMany(differing, call)}`,
    aside("How genes go together from cell to cell, at equal expression."),
    bullets(others.length ? [...lines, ["Also ", listed(others, PLACES_NAMED)]] : lines),
  );
}

function doubtCard(call) {
  const found = call.comparisons.flatMap((one) => changed([...one.modules, ...one.genes, ...one.links]));
  const isDoubted = (row) => row.technical || (row.module && homeElsewhere(row));
  const howMany = (applies) => found.filter(applies).length;
  const [nTechnical, nCarried] = [howMany(isDoubted), howMany((row) => row.carried_by)];
  const [first] = call.comparisons;
  const doubts = [
    first.unit === "cell" && "The test is by cell: it says nothing of a population of donors.",
    !first.hasTies && "An earlier release made these tests.",
    call.comparisons.some((one) => one.caution) && "Ambient RNA may be behind the changes in coherence.",
    nTechnical > 0 && `${nTechnical} of ${counted(found.length, "finding")} may be technical.`,
    nCarried > 0 && `One donor or a few cells carry ${nCarried} of ${counted(found.length, "finding")}.`,
    study.nSkipped > 0 && `${capitalised(counted(study.nSkipped, "comparison"))} could not be made.`,
  ];
  const sentences = doubts.filter(Boolean).map((doubt) => `${doubt} `);
  return card("of-doubt", "Before you trust it", paragraph(sentences, link("warnings", {}, "Read the warnings"), "."));
}
