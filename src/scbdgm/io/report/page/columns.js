// The tables' columns, each with its header and meaning.
import { statisticsOf, study } from "./data.js";
import { html, span, strong } from "./dom.js";
import { geneLink, placeOf } from "./state.js";
import { styleOfChange } from "./scales.js";
import {
  capitalised,
  decimal,
  effect,
  findingAddress,
  findingLink,
  moduleLink,
  pValue,
  placeLink,
  placeName,
  placeNoun,
} from "./words.js";

export const MEANINGS = {
  agreement: "At 1, the edges of two groups differ by chance alone.",
  module: "Genes that vary together, named after the three most central; or a given gene set.",
  link: "How closely two modules go together from cell to cell, at equal expression.",
  coupling: "How closely a gene follows its usual partners, as a correlation at equal expression.",
  edge: "Two genes go together or apart, given all other fitted genes. Neither need regulate the other.",
  padj: "The p-value adjusted for all tests of its kind: about this share of such findings is false, or less.",
};

export function textColumn(header, field, help, show) {
  return { header, help, show, value: typeof field === "function" ? field : (row) => row[field] };
}

export function numberColumn(header, field, help, format = decimal) {
  return { ...textColumn(header, field, help, (number) => format(number)), style: "number" };
}

export function effectColumn(header, field, help) {
  return { ...numberColumn(header, field, help), show: (number, row) => effect(number, row.comparison) };
}

export const proseColumn = (...parts) => ({ ...textColumn(...parts), style: "prose" });
export const sentenceColumn = () => proseColumn("Finding", "sentence", "", (_, finding) => findingLink(finding));
export const definitionsOf = (statistics) => statistics.map((statistic) => statistic.definition).join(" ");

/** The parts of an address that name where a row is from. */
function placeOfRow({ comparison, network }) {
  return comparison ? placeOf(comparison) : { within: network.within };
}

export const geneColumn = (header, field) =>
  textColumn(header, field, "", (gene, row) => geneLink(gene, placeOfRow(row)));
const padjColumn = () => numberColumn("Adjusted p", "padj", MEANINGS.padj, pValue);

export function moduleColumn(header, field, help = MEANINGS.module) {
  return textColumn(header, field, help, (name, row) => moduleLink(name, row.comparison));
}

export function placeColumn(call, show = placeLink) {
  const name = (row) => placeName(row.comparison);
  return textColumn(capitalised(placeNoun(call)), name, "", (_, row) => show(row.comparison));
}

export function networkColumns() {
  return [
    study.within !== null && textColumn(study.within, (row) => row.network.within),
    study.groupby !== null && textColumn(study.groupby, (row) => row.network.group),
  ];
}

function sideColumns(call, measure, prefix, help) {
  const { group, reference } = call.comparisons[0];
  return [
    numberColumn(`${measure} in ${reference}`, `${prefix}_reference`, help),
    numberColumn(`${measure} in ${call.hasGroups ? "the group" : group}`, `${prefix}_group`, help),
  ];
}

export function testColumns(call, measure, help) {
  const show = (delta, row) =>
    html("a", { href: findingAddress(row), class: styleOfChange(row) }, effect(delta, row.comparison));
  return [
    ...sideColumns(call, measure, "value", help),
    { ...numberColumn("Change", "delta", "The difference, coloured if significant. It leads to the donors."), show },
    effectColumn("95% from", "ci_low", "The lower end of the change's 95% interval."),
    effectColumn("95% to", "ci_high", "The upper end."),
    padjColumn(),
    numberColumn("Detectable", "detectable", "The least change that would have been found four times in five."),
    numberColumn("Donor's share", "donor_share", "The most of the change that is lost when one donor is left out."),
    textColumn("Carried by", "carried_by", "Whether one donor makes much of the change, or a few cells do."),
  ];
}

export function moduleTestColumns(call) {
  const label = (row) => row.comparison.moduleSet.byName.get(row.module).label;
  return [
    textColumn("Module", "module", MEANINGS.module, (name, row) => html("a", { href: findingAddress(row) }, name)),
    textColumn("Label", label, "The gene set in which the module is most enriched."),
    textColumn("Technical", "technical", "Why the module may not be biology."),
    textColumn("Test", "test", definitionsOf(statisticsOf(call, "module"))),
    numberColumn("Genes", "n_genes", "How many of its genes were used here.", String),
    ...testColumns(call, "Value", "That of the row's test, such as the module's activity."),
    proseColumn("Not tested", "gap", "The reason if there is no test."),
  ];
}

export function geneTestColumns(call) {
  return [
    geneColumn("Gene", "gene"),
    ...testColumns(call, "Coupling", MEANINGS.coupling),
    moduleColumn("Gained", "gained", "The module that a rewired gene most clearly follows more."),
    moduleColumn("Lost", "lost", "The module that it most clearly follows less."),
    effectColumn("Expression, log2 fold change", "expression_change", "Of its normalised counts. It is not tested."),
    textColumn("Switched", "expression", "A gene that only one group expresses has no ties to compare."),
    textColumn("Technical", "technical", "Why the gene may follow the handling of cells more than their biology."),
    textColumn("Not tested", "untestable", "The reason if there is no test."),
  ];
}

export function linkTestColumns(call) {
  return [
    moduleColumn("Module", "module_a"),
    moduleColumn("With", "module_b", ""),
    ...testColumns(call, "Correlation", MEANINGS.link),
  ];
}

export function pairTestColumns(call) {
  return [
    geneColumn("Gene", "gene_a"),
    geneColumn("With", "gene_b"),
    ...sideColumns(call, "Estimate", "estimate", "The weight of the edge, given all other fitted genes."),
    textColumn("Change", "change", "For a pair that differs: gained, lost, sign flipped, stronger or weaker."),
    effectColumn("Tested difference", "delta", definitionsOf(statisticsOf(call, "pair"))),
    effectColumn("95% from", "ci_low", "The lower end of its 95% interval."),
    effectColumn("95% to", "ci_high", "The upper end."),
    padjColumn(),
  ];
}

export function edgeColumns() {
  return [
    numberColumn("Weight", "weight", `${MEANINGS.edge} This is its weight in the fit, which the penalty shrinks.`),
    numberColumn("Estimate", "estimate", "Its weight without the penalty's bias."),
    numberColumn("Correlation", "correlation", "Of the two genes alone, given the covariates."),
    padjColumn(),
    ...(study.hasStateTest ? evidenceColumns() : []),
  ];
}

function evidenceColumns() {
  const show = (kind) => (kind === "direct" ? strong(kind) : span("quiet", kind));
  return [
    textColumn(
      "Evidence",
      "evidence",
      "Direct if the edge holds given the cells' state, and state if that explains it.",
      show,
    ),
    {
      ...textColumn("Via", "via", "Three leading genes of the latent factor that explains most of it."),
      style: "unbroken",
    },
    numberColumn(
      "Adjusted p given the state",
      "padj_direct",
      "An edge is direct if both adjusted p are at most 0.05.",
      pValue,
    ),
    numberColumn("Donors agreeing", "donors_agreeing", "The share of the informative donors in whom it has this sign."),
    numberColumn("Donor's share", "donor_share", "The most of the edge that is lost when one donor is left out."),
    textColumn("Carried by", "carried_by", "Whether one donor makes over a third of the edge, or a few cells make it."),
  ];
}
