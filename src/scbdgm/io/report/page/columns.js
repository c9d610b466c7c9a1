// The tables' columns, each with its header and meaning.
import { study } from "./data.js";
import { span } from "./dom.js";
import { geneLink, link, placeOf } from "./routes.js";
import { styleOfChange } from "./scales.js";
import { capitalised, decimal, moduleLink, pValue, placeLink, placeName, placeNoun, signed } from "./words.js";

export const MEANINGS = {
  module: "Genes that vary together, named after the three most central; or a given gene set.",
  activity: "How much a module's genes are expressed: their weighted mean of log2(1 + mean normalised count).",
  coherence: "How closely a module's genes go together, at equal expression: the mean correlation of two.",
  link: "How closely two modules go together from cell to cell, at equal expression.",
  coupling: "How closely a gene follows its usual partners, as a correlation at equal expression.",
  rewired: "A gene whose own ties changed, beyond its expression and beyond what whole programs did.",
  edge: "Two genes go together or apart, given all other fitted genes. Neither need regulate the other.",
  padj: "The p-value adjusted for all tests of its kind: about this share of such findings is false, or less.",
};
const OLDER_MEANINGS = {
  activity: "How much a module's genes are expressed: their mean level.",
  coherence: "How closely a module's genes go together: their Cronbach's alpha at matched expression.",
  rewired: "A gene whose coupling changed. In this older test, expression or the mix of cells can cause that.",
};

export function meaningOf(term, comparison) {
  return (!comparison.hasTies && OLDER_MEANINGS[term]) || MEANINGS[term];
}

export function textColumn(header, field, help, show) {
  return { header, help, show, value: typeof field === "function" ? field : (row) => row[field] };
}

export function numberColumn(header, field, help, format = decimal) {
  return { ...textColumn(header, field, help, (number) => format(number)), isNumber: true };
}

/** The parts of an address that name where a row is from. */
function placeOfRow({ comparison, network }) {
  return comparison ? placeOf(comparison) : { within: network.subset.within };
}

export const geneColumn = (header, field) =>
  textColumn(header, field, "", (gene, row) => geneLink(gene, placeOfRow(row)));
export const padjColumn = () => numberColumn("Adjusted p", "padj", MEANINGS.padj, pValue);

export function moduleColumn(header, field, help = MEANINGS.module) {
  return textColumn(header, field, help, (name, row) => moduleLink(name, row.comparison));
}

export function placeColumn(call, show = placeLink) {
  const name = (row) => placeName(row.comparison);
  return textColumn(capitalised(placeNoun(call)), name, "", (_, row) => show(row.comparison));
}

export function networkColumns() {
  return [
    study.within !== null && textColumn(study.within, (row) => row.network.subset.within),
    study.groupby !== null && textColumn(study.groupby, (row) => row.network.group),
  ];
}

function sideColumns(call, prefix, help) {
  const { group, reference } = call.comparisons[0];
  return [
    numberColumn(`In ${reference}`, `${prefix}_reference`, help),
    numberColumn(`In ${call.hasGroups ? "the group" : group}`, `${prefix}_group`, help),
  ];
}

/** `view` gives the view and address that show a row's donors. */
function testColumns(call, help, view) {
  const show = (delta, row) => link(...view(row), span(styleOfChange(row), signed(delta)));
  return [
    ...sideColumns(call, "value", help),
    { ...numberColumn("Change", "delta", "The difference, coloured if significant. It leads to the donors."), show },
    numberColumn("95% from", "ci_low", "The lower end of the change's 95% interval.", signed),
    numberColumn("95% to", "ci_high", "The upper end.", signed),
    padjColumn(),
    numberColumn("Donor's share", "donor_share", "The most of the change that goes with any one donor."),
    textColumn("Carried by", "carried_by", "Whether one donor makes much of the change, or a few cells do."),
  ];
}

export function moduleTestColumns(call) {
  const [first] = call.comparisons;
  const tests = `Activity: ${meaningOf("activity", first)} Coherence: ${meaningOf("coherence", first)}`;
  const label = (row) => row.comparison.moduleSet.byName.get(row.module).label;
  const view = (row) => ["module", { ...placeOf(row.comparison), name: row.module }];
  return [
    textColumn("Module", "module", MEANINGS.module, (name, row) => link(...view(row), name)),
    textColumn("Label", label, "The gene set in which the module is most enriched."),
    textColumn("Technical", "technical", "Why the module may not be biology."),
    textColumn("Test", "test", tests),
    numberColumn("Genes", "n_genes", "How many of its genes were used here.", String),
    ...testColumns(call, "The module's activity or coherence.", view),
    textColumn("Not tested", "gap", "The reason if there is no test."),
  ];
}

export function geneTestColumns(call) {
  return [
    geneColumn("Gene", "gene"),
    ...testColumns(call, MEANINGS.coupling, (row) => ["gene", { ...placeOf(row.comparison), name: row.gene }]),
    moduleColumn("Gained", "gained", "The module that a rewired gene most clearly follows more."),
    moduleColumn("Lost", "lost", "The module that it most clearly follows less."),
    numberColumn("Expression", "expression_change", "The log2 fold change of its normalised counts.", signed),
    textColumn("Switched", "expression", "A gene that only one group expresses has no ties to compare."),
    textColumn("Technical", "technical", "Why the gene may follow the handling of cells more than their biology."),
    textColumn("Not tested", "untestable", "The reason if there is no test."),
  ];
}

export function linkTestColumns(call) {
  const view = (row) => ["link", { ...placeOf(row.comparison), name: row.module_a, other: row.module_b }];
  return [
    moduleColumn("Module", "module_a"),
    moduleColumn("With", "module_b", ""),
    ...testColumns(call, MEANINGS.link, view),
  ];
}

export function pairTestColumns(call) {
  return [
    geneColumn("Gene", "gene_a"),
    geneColumn("With", "gene_b"),
    ...sideColumns(call, "estimate", "The weight of the edge, given all other fitted genes."),
    textColumn("Change", "change", "For a pair that differs: gained, lost, sign flipped, stronger or weaker."),
    padjColumn(),
  ];
}

export function edgeColumns() {
  return [
    numberColumn("Weight", "estimate", `${MEANINGS.edge} This is its weight, without the penalty's bias.`),
    numberColumn("Correlation", "correlation", "Of the two genes alone, given the covariates."),
    padjColumn(),
  ];
}
