// The view of one comparison, which is usually one cell type.
import { changed, largestFirst, mostChangedFirst, sizeOfEffect, study } from "./data.js";
import { meaningOf, moduleColumn, pairTestColumns, placeColumn, textColumn } from "./columns.js";
import { aside, beside, bullets, card, heading, html, menu, paragraph, span } from "./dom.js";
import { address, geneLink, go, link, placeOf } from "./routes.js";
import { effectDrawer } from "./scales.js";
import { dataTable } from "./table.js";
import {
  atFdr,
  capitalised,
  comparisonTitle,
  counted,
  listed,
  moduleLink,
  twoModulesLink,
  pValue,
  placeName,
  placeNoun,
  signed,
  technicalTag,
  whole,
} from "./words.js";

export function comparisonView({ call, comparison = call.comparisons[0] }) {
  const { summary, within } = comparison;
  const ordered = mostChangedFirst(call.comparisons);
  const choose = (position) => go("comparison", placeOf(ordered[position]));
  const cells = [summary.n_cells_group, summary.n_cells_reference].filter(Number.isFinite).map(whole).join(" against ");
  const controls = [
    menu(capitalised(placeNoun(call)), ordered.map(placeName), ordered.indexOf(comparison), choose),
    span("", `${cells} cells. ${comparison.scope}`),
    link("network", { call: call.number, within }, "See its network"),
  ];
  const modules = [heading("Modules"), aside(`Coloured changes are significant ${atFdr()}. Lines are 95% intervals.`)];
  return [
    html("h2", {}, comparisonTitle(comparison)),
    html("div", { class: "controls" }, controls),
    comparison.caution && paragraph(span("doubt", comparison.caution)),
    comparison.testsGenes && beside([modules, moduleEffects(comparison)], geneFindings(comparison), "even"),
    summary.n_pairs !== null && changedPairs(call, [comparison]),
  ];
}

/** A column of one test's changes. `testOf` gives a row's test, and `rows` set the scale. */
export function effectColumn(header, help, rows, testOf, width) {
  const draw = effectDrawer(
    rows.map(testOf).filter((test) => test && test.delta !== null),
    width,
  );
  const show = (_, row) => {
    const test = testOf(row);
    const href = address("module", { ...placeOf(test.comparison), name: test.module });
    return html("a", { href, title: `adjusted p ${pValue(test.padj)}` }, draw(test));
  };
  return textColumn(header, (row) => testOf(row)?.delta, help, show);
}

export function moduleEffects(comparison) {
  const tested = [...comparison.activity.values()].filter((row) => row.delta !== null);
  const coherenceOf = (row) => comparison.coherence.get(row.module);
  const tier = (row) => (row.changed || coherenceOf(row).changed ? (row.technical ? 1 : 2) : 0);
  const rows = largestFirst(largestFirst(tested, sizeOfEffect), tier);
  const columns = [
    moduleColumn("Module", "module"),
    effectColumn("Activity", meaningOf("activity", comparison), rows, (row) => row, 130),
    effectColumn("Coherence", meaningOf("coherence", comparison), rows, coherenceOf, 80),
    textColumn(
      "Carried by",
      (row) => (row.changed ? row.carried_by : ""),
      "",
      (text) => span("doubt", text),
    ),
  ];
  const nUntested = comparison.activity.size - tested.length;
  return [
    rows.length ? dataTable(rows, columns) : paragraph("No module was found or could be tested."),
    nUntested > 0 && aside(`Too few genes are detected here of ${counted(nUntested, "other module")}.`),
  ];
}

/** What changed in dependence, as short phrases with links. */
export function dependenceFindings(comparison) {
  const [genes, modules] = [changed(comparison.genes), changed(comparison.coherence.values())];
  const [links, pairs] = [comparison.links, changed(comparison.pairs)];
  const count = (rows, what) => link("comparison", placeOf(comparison), counted(rows.length, what));
  const named = largestFirst(genes, (row) => !row.technical).map((row) => geneLink(row.gene, placeOf(comparison)));
  const findings = [
    genes.length && [listed(named, 3), genes.length > 1 ? " are rewired" : " is rewired"],
    modules.length && [
      "coherence of ",
      modules.length > 1 ? count(modules, "module") : moduleLink(modules[0].module, comparison),
    ],
    links.length && (links.length > 1 ? [count(links, "link"), " of modules"] : ["link of ", twoModulesLink(links[0])]),
    pairs.length && [count(pairs, "pair"), " of genes"],
  ].filter(Boolean);
  return findings.length || !differsAsAWhole(comparison) ? findings : ["only the network as a whole differs"];
}

function differsAsAWhole({ summary }) {
  return summary.padj !== null && summary.padj <= study.fdr;
}

function geneFindings(comparison) {
  const { padj } = comparison.summary;
  const outcome = differsAsAWhole(comparison) ? "differs" : "does not differ significantly";
  const verdict = padj === null ? "could not be tested" : `${outcome} (adjusted p ${pValue(padj)})`;
  const rewired = changed(comparison.genes).map(describeRewired);
  const links = comparison.links.map((row) => [twoModulesLink(row), `: ${signed(row.delta)}`]);
  return [
    heading("Dependence"),
    paragraph(`The network as a whole ${verdict}.`),
    findingsCard(rewired, "rewired gene", meaningOf("rewired", comparison)),
    comparison.hasTies && findingsCard(links, "changed link", meaningOf("link", comparison)),
    ["switched on", "switched off"].map((change) => switchedGenes(comparison, change)),
  ];
}

function findingsCard(items, noun, meaning) {
  return card(
    items.length ? "of-dependence" : "",
    capitalised(counted(items.length, noun)),
    aside(meaning),
    bullets(items),
  );
}

function describeRewired(row) {
  const { comparison } = row;
  const ties = ["gained", "lost"]
    .filter((tie) => row[tie])
    .map((tie) => [`, ${tie} `, moduleLink(row[tie], comparison)]);
  const marks = [technicalTag(row.technical), technicalTag(row.carried_by)];
  return [geneLink(row.gene, placeOf(comparison)), marks, `: coupling ${signed(row.delta)}`, ties];
}

function switchedGenes(comparison, change) {
  const genes = comparison.genes.filter((row) => row.expression === change);
  const links = genes.map((row) => geneLink(row.gene, placeOf(comparison)));
  const title = `${counted(genes.length, "gene")} ${change} in ${comparison.group}`;
  return genes.length > 0 && card("", title, aside("They have no ties to compare."), paragraph(listed(links, 12), "."));
}

export function changedPairs(call, comparisons) {
  const rows = comparisons.flatMap((one) => changed(one.pairs));
  const columns = [comparisons.length > 1 && placeColumn(call), ...pairTestColumns(call)];
  const title = heading(`${capitalised(counted(rows.length, "pair"))} of genes changed ${atFdr()}`);
  return [title, rows.length > 0 && dataTable(rows, columns, { name: "changed_pairs" })];
}
