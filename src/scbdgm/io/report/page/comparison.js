// The view of one comparison, which is usually one cell type.
import { findingsFirst, moduleTest, statisticsOf } from "./data.js";
import { MEANINGS, moduleColumn, sentenceColumn, textColumn } from "./columns.js";
import { aside, beside, card, heading, html, paragraph, span, strong } from "./dom.js";
import { notCompared } from "./place.js";
import { effectDrawer } from "./scales.js";
import { geneLink, link, placeOf, remember } from "./state.js";
import { dataTable } from "./table.js";
import { atFdr, capitalised, comparisonTitle, counted, findingAddress, listed, pValue, whole } from "./words.js";

export function comparisonView({ call, comparisons: [comparison] }) {
  if (!comparison) return notCompared(call);
  remember(placeOf(comparison));
  const { summary, findings } = comparison;
  const cells = [summary.n_cells_group, summary.n_cells_reference].filter(Number.isFinite).map(whole).join(" against ");
  const cautions = [call.caution, comparison.caution, comparison.caveat].filter(Boolean);
  const modules = [heading("Modules"), aside(`Coloured changes are significant ${atFdr()}. Lines are 95% intervals.`)];
  const words = [
    heading(`${capitalised(counted(findings.length, "finding"))} ${atFdr()}`),
    findings.length > 0 && dataTable("findings", findings, [sentenceColumn()], { pageSize: 15 }),
    comparison.testsGenes && paragraph(`The network as a whole ${verdictOnNetwork(comparison)}.`),
    comparison.detectable && paragraph(comparison.detectable),
    agreementNote(comparison.agreement),
    ["switched on", "switched off"].map((change) => switchedGenes(comparison, change)),
  ];
  return [
    html("h2", {}, comparisonTitle(comparison)),
    paragraph(`${cells} cells. ${comparison.scope} ${comparison.ambient} `, link("network", {}, "See its network"), "."),
    cautions.map((caution) => paragraph(span("doubt", caution))),
    comparison.testsGenes ? beside(words, [modules, moduleEffects(comparison)], "even") : words,
  ];
}

export function agreementNote(sentence) {
  return sentence && paragraph(strong(sentence), " ", span("quiet", MEANINGS.agreement));
}

function verdictOnNetwork({ summary, differs }) {
  if (summary.padj === null) return "could not be tested";
  return `${differs ? "differs" : "does not differ significantly"} (adjusted p ${pValue(summary.padj)})`;
}

function switchedGenes(comparison, change) {
  const genes = comparison.genes.filter((row) => row.expression === change);
  const links = genes.map((row) => geneLink(row.gene));
  const title = `${counted(genes.length, "gene")} ${change} in ${comparison.group}`;
  return genes.length > 0 && card("", title, aside("They have no ties to compare."), paragraph(listed(links, 12), "."));
}

/** A column of one test's changes, each with its interval. `testOf` gives a row's test, and `rows` set the scale. */
export function intervalColumn(header, help, rows, testOf, width) {
  const draw = effectDrawer(
    rows.map(testOf).filter((test) => test && test.delta !== null),
    width,
  );
  const show = (_, row) => {
    const test = testOf(row);
    return html("a", { href: findingAddress(test), title: `adjusted p ${pValue(test.padj)}` }, draw(test));
  };
  return textColumn(header, (row) => testOf(row)?.delta, help, show);
}

export function moduleEffects(comparison) {
  const tested = findingsFirst(comparison.modules.filter((row) => row.delta !== null));
  const rows = [...new Set(tested.map((row) => row.module))].map((module) => ({ module, comparison }));
  const columns = statisticsOf(comparison.call, "module").map(({ name, definition }) =>
    intervalColumn(capitalised(name), definition, rows, (row) => moduleTest(comparison, row.module, name), 100),
  );
  const nUntested = comparison.testsOfModule.size - rows.length;
  const table = dataTable("modules", rows, [moduleColumn("Module", "module"), ...columns]);
  return [
    rows.length ? table : paragraph("No module was found or could be tested."),
    nUntested > 0 && aside(`Too few genes are detected here of ${counted(nUntested, "other module")}.`),
  ];
}
