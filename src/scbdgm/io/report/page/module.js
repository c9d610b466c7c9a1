// The views of one module, and of the link between two.
import { findingsFirst, largestFirst, moduleTest, statisticsOf, study } from "./data.js";
import { MEANINGS, placeColumn } from "./columns.js";
import { intervalColumn } from "./comparison.js";
import { aside, beside, bullets, heading, html, paragraph, span, strong } from "./dom.js";
import { causeCard, findingFigures, findingPanel } from "./finding.js";
import { notCompared, notice } from "./place.js";
import { geneLink, link, placeOf, remember } from "./state.js";
import { dataTable } from "./table.js";
import {
  atFdr,
  comparisonTitle,
  counted,
  listed,
  moduleLink,
  moduleTitle,
  pValue,
  placeName,
  placeNoun,
} from "./words.js";

const MEMBERS_IN_VIEW = 24;

export function moduleView({ call, comparisons, name, set }) {
  if (set !== undefined || !call) {
    const module = study.moduleSets[set]?.byName.get(name);
    return module ? describeModule(module) : noSuchModule(name);
  }
  if (!comparisons.length) return notCompared(call);
  const tests = call.comparisons.flatMap((one) => one.testsOfModule.get(name) ?? []);
  const testedFirst = findingsFirst(largestFirst(tests, (row) => row.delta !== null));
  const places = [...new Set(testedFirst.map((row) => row.comparison))];
  const chosen = places.find((one) => comparisons.includes(one));
  if (!chosen) return noSuchModule(name);
  remember(placeOf(chosen));
  const module = chosen.moduleSet.byName.get(name);
  const detail = [heading(link("comparison", {}, comparisonTitle(chosen))), moduleTests(chosen, module)];
  return [describeModule(module), places.length > 1 ? beside(moduleByPlace(name, places, chosen), detail) : detail];
}

function noSuchModule(name) {
  return notice(`No module ${name ?? ""} here`, "The test or network that is chosen has none of that name.");
}

function describeModule(module) {
  const { moduleSet, members, label, label_padj, technical, n_listed } = module;
  const size = counted(n_listed ?? members.length, "gene");
  const origin = moduleSet.areGiven
    ? `A given set of ${size}.`
    : `A module of ${size} that vary together from cell to cell.`;
  const enrichment = label && [" It is most enriched in ", strong(label), ` (adjusted p ${pValue(label_padj)}).`];
  const unlabelled = label === "" ? " None of the gene sets that were tried is enriched in it." : "";
  const genes = members.map((member) => geneLink(member.gene));
  const others = genes.slice(MEMBERS_IN_VIEW);
  return [
    html("h2", {}, moduleTitle(module), moduleSet.owner && ` of ${moduleSet.owner}`),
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

function moduleByPlace(name, places, chosen) {
  const { call } = chosen;
  const [statistic] = statisticsOf(call, "module");
  const rows = places.map((one) => moduleTest(one, name, statistic.name));
  const columns = [
    placeColumn(call, (one) => link("module", { ...placeOf(one), name }, placeName(one))),
    intervalColumn(`Change in ${statistic.name}`, statistic.definition, rows, (row) => row, 150),
  ];
  return [
    heading(`In each ${placeNoun(call)}`),
    dataTable("places", rows, columns, { pageSize: 20, isChosen: (row) => row.comparison === chosen }),
    aside("Coloured changes are significant. Lines are 95% intervals. A blank has too few of the genes."),
  ];
}

function moduleTests(comparison, { module: name }) {
  const panels = statisticsOf(comparison.call, "module").map((statistic) => {
    const result = moduleTest(comparison, name, statistic.name);
    return { title: statistic.axis, test: statistic.name, name, result };
  });
  const findings = comparison.findings.filter((one) => one.statistic.of === "module" && one.module === name);
  return [bullets(findings.map((one) => one.sentence)), findingFigures(comparison, panels), causeCard(findings)];
}

export function linkView({ call, comparisons: [comparison], name, other }) {
  if (!comparison) return notCompared(call);
  remember(placeOf(comparison));
  const findings = comparison.findings.filter((one) => name && one.module_a === name && one.module_b === other);
  if (!findings.length) return notice("No such link here", `The report holds only the links that changed ${atFdr()}.`);
  return [
    html("h2", {}, moduleLink(name, comparison), " with ", moduleLink(other, comparison)),
    paragraph(MEANINGS.link),
    heading(link("comparison", {}, comparisonTitle(comparison))),
    bullets(findings.map((one) => one.sentence)),
    findingFigures(comparison, findings.map(findingPanel)),
    causeCard(findings),
  ];
}
