// The views of one module, and of the link between two.
import { largestFirst, sizeOfEffect, study } from "./data.js";
import { linkCauses, moduleCauses } from "./causes.js";
import { MEANINGS, meaningOf, placeColumn } from "./columns.js";
import { effectColumn } from "./comparison.js";
import { aside, beside, heading, html, paragraph, span, strong } from "./dom.js";
import { findingFigures } from "./finding.js";
import { geneLink, link, placeOf } from "./routes.js";
import { dataTable } from "./table.js";
import { comparisonTitle, counted, listed, moduleLink, moduleTitle, pValue, placeName, placeNoun } from "./words.js";

const MEMBERS_IN_VIEW = 24;

export function moduleView({ call, comparison, subset, name, set }) {
  const everywhere = (call?.comparisons ?? []).map((one) => one.activity.get(name)).filter(Boolean);
  const rows = largestFirst(largestFirst(everywhere, sizeOfEffect), (row) => row.changed + (row.delta !== null));
  const chosen = set === undefined ? (comparison?.activity.get(name) ?? rows[0])?.comparison : undefined;
  const moduleSet = chosen?.moduleSet ?? study.moduleSets[set];
  const module = moduleSet?.byName.get(name);
  if (!module) return paragraph(`There is no module ${name} here.`);
  const about = describeModule(module, moduleSet, chosen ? placeOf(chosen) : { within: subset?.within });
  if (!chosen) return about;
  const detail = [heading(link("comparison", placeOf(chosen), comparisonTitle(chosen))), moduleTests(chosen, module)];
  return [about, rows.length > 1 ? beside(moduleByPlace(call, rows, chosen), detail) : detail];
}

function describeModule(module, moduleSet, place) {
  const { members, label, label_padj, technical, n_listed } = module;
  const size = counted(n_listed ?? members.length, "gene");
  const origin = moduleSet.areGiven
    ? `A given set of ${size}.`
    : `A module of ${size} that vary together from cell to cell.`;
  const enrichment = label && [" It is most enriched in ", strong(label), ` (adjusted p ${pValue(label_padj)}).`];
  const unlabelled = label === "" ? " None of the gene sets that were tried is enriched in it." : "";
  const genes = members.map((member) => geneLink(member.gene, place));
  const others = genes.slice(MEMBERS_IN_VIEW);
  return [
    html("h2", {}, moduleTitle(module)),
    paragraph(
      origin,
      enrichment || unlabelled,
      technical && span("doubt", ` It is marked as technical: ${technical}.`),
    ),
    html(
      "div",
      { id: "members" },
      paragraph(
        strong(moduleSet.areGiven ? "Genes: " : "Most central first: "),
        listed(genes.slice(0, MEMBERS_IN_VIEW)),
        ".",
      ),
      others.length > 0 &&
        html("details", {}, html("summary", {}, counted(others.length, "more gene")), listed(others)),
    ),
  ];
}

function moduleByPlace(call, rows, chosen) {
  const name = rows[0].module;
  const columns = [
    placeColumn(call, (one) => link("module", { ...placeOf(one), name }, placeName(one))),
    effectColumn("Change in activity", meaningOf("activity", chosen), rows, (row) => row, 150),
  ];
  return [
    heading(`In each ${placeNoun(call)}`),
    dataTable(rows, columns, { pageSize: 20, isChosen: (row) => row.comparison === chosen }),
    aside("Coloured changes are significant. Lines are 95% intervals. A blank has too few of the genes."),
  ];
}

function moduleTests(comparison, module) {
  const name = module.module;
  const panel = (title, test) => ({ title, test, name, result: comparison[test].get(name) });
  const panels = [
    panel("Activity: how much its genes are expressed", "activity"),
    panel("Coherence: how closely they go together", "coherence"),
  ];
  return [findingFigures(comparison, panels), moduleCauses(comparison, module)];
}

export function linkView({ comparison, name, other }) {
  const result = comparison?.links.find((row) => row.module_a === name && row.module_b === other);
  if (!result) return paragraph("There is no such changed link.");
  const panel = { title: "Correlation of the two modules", test: "link", name: `${name} ~ ${other}`, result };
  return [
    html("h2", {}, moduleLink(name, comparison), " with ", moduleLink(other, comparison)),
    paragraph(MEANINGS.link),
    heading(link("comparison", placeOf(comparison), comparisonTitle(comparison))),
    findingFigures(comparison, [panel]),
    linkCauses(result),
  ];
}
