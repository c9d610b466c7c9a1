// The view of one gene: where it was fitted, its partners, and whether they changed.
import { hasGene, largestFirst, statisticsOf, study } from "./data.js";
import { definitionsOf, effectColumn, textColumn } from "./columns.js";
import { aside, beside, bullets, heading, html, paragraph, span, strong } from "./dom.js";
import { causeCard, findingFigures, findingPanel } from "./finding.js";
import { absentGene, missingCard, whyMissing } from "./missing.js";
import { partners } from "./partners.js";
import { notCompared, whySkipped } from "./place.js";
import { inPlace, link, placeOf, remember, state } from "./state.js";
import { findVariable } from "./search.js";
import { dataTable } from "./table.js";
import {
  capitalised,
  comparisonTitle,
  counted,
  listed,
  moduleTitle,
  ownModuleLink,
  placeName,
  placeNoun,
  subsetNoun,
  technicalTag,
} from "./words.js";

export function geneView(route) {
  const variable = findVariable(route.name ?? "");
  if (!variable) return absentGene(route.name ?? "");
  const places = largestFirst(placesOfGene(variable, route.call), interest);
  const [chosen] = inPlace(places);
  if (!chosen) return notCompared(route.call);
  remember(chosen.parts);
  const detail = geneDetail(chosen, route.call);
  return [
    html("h2", {}, variable.gene, technicalTag(variable.kind)),
    paragraph(sumUpGene(places), modulesOfGene(chosen)),
    places.length > 1 ? beside(geneByPlace(places, chosen, route.call), detail) : detail,
  ];
}

/** A place is a comparison of the call, or a subset that has none. */
function placesOfGene(variable, call) {
  const { gene } = variable;
  return study.subsets.flatMap((subset) => {
    const nEdges = subset.networks.flatMap((network) => network.edges.filter((edge) => hasGene(edge, gene))).length;
    const shared = { variable, subset, within: subset.within, nEdges, missing: whyMissing(variable, subset) };
    const compared = (call?.comparisons ?? []).filter((one) => one.subset === subset);
    if (!compared.length)
      return { ...shared, group: state.group, name: subset.within, parts: { within: subset.within } };
    return compared.map((comparison) => {
      const result = comparison.genes.find((row) => row.gene === gene);
      const { group } = comparison;
      return { ...shared, comparison, group, result, name: placeName(comparison), parts: placeOf(comparison) };
    });
  });
}

/** Places with a finding come first, in the order of the findings. */
function interest({ result, missing, comparison, nEdges }) {
  if (result?.finding) return 4 + 1 / (result.finding.rank + 1);
  const tier = !missing ? 2 + Boolean(comparison) : Number(Boolean(result?.expression));
  return tier + (missing ? (missing.percent ?? 0) / 101 : nEdges / (nEdges + 1));
}

const placeOfGeneLink = ({ parts, variable, name }) => link("gene", { ...parts, name: variable.gene }, name);

function sumUpGene(places) {
  const fitted = new Set(places.filter((place) => !place.missing).map((place) => place.subset));
  if (!fitted.size) return strong("It is in the data, but in no network. ");
  const where =
    study.within === null ? "" : `Fitted in ${fitted.size} of ${counted(study.subsets.length, subsetNoun())}. `;
  const tested = places.filter((place) => Number.isFinite(place.result?.padj));
  const rewired = tested.filter((place) => place.result.finding);
  if (!rewired.length) return [where, tested.length > 0 && strong("No change in its own ties was found. ")];
  const named = places.length > 1 && [" in ", listed(rewired.map(placeOfGeneLink), 6)];
  return [where, span("dependence", strong("Rewired", named, ": its own ties changed. "))];
}

function modulesOfGene({ variable, subset, comparison }) {
  const tested = comparison?.moduleSet;
  const moduleSets = tested ? [tested] : subset.networks.flatMap((network) => network.moduleSet ?? []);
  const links = moduleSets
    .flatMap((moduleSet) => moduleSet.about)
    .filter((module) => module.members.some((member) => member.gene === variable.gene))
    .map((module) => (tested ? link("module", { name: module.module }, moduleTitle(module)) : ownModuleLink(module)));
  return links.length > 0 && ["It belongs to ", listed(links, 4), "."];
}

function statusOfGene({ result, missing, comparison }) {
  if (result?.finding) return "rewired";
  if (result?.expression) return result.expression;
  if (missing) return "not fitted";
  if (!comparison) return "not compared";
  return result.padj === null ? "not tested" : "no change found";
}

function geneByPlace(places, chosen, call) {
  const noun = call ? placeNoun(call) : subsetNoun();
  const showStatus = (status, place) =>
    span(place.result?.finding ? "dependence" : place.missing ? "quiet" : "", status);
  const columns = [
    textColumn(capitalised(noun), "name", "", (_, place) => placeOfGeneLink(place)),
    textColumn("Its ties", statusOfGene, call && definitionsOf(statisticsOf(call, "gene")), showStatus),
    effectColumn("Expression", (place) => place.result?.expression_change, "Its log2 fold change."),
  ];
  const table = dataTable("places", places, columns, { pageSize: 20, isChosen: (place) => place === chosen });
  const hasExpression = places.some((place) => Number.isFinite(place.result?.expression_change));
  const note = hasExpression && aside("Expression is the log2 fold change, which is not tested here.");
  return html("div", { class: "places" }, heading(`In each ${noun}`), table, note);
}

function geneDetail(place, call) {
  const { variable, subset, comparison, result, missing } = place;
  const title = comparison ? link("comparison", placeOf(comparison), comparisonTitle(comparison)) : subset.within;
  const switched =
    result?.expression && paragraph(`It is ${result.expression} in ${comparison.group}, so it has no ties to compare.`);
  const top = [title && heading(title), call && !comparison && paragraph(`Not compared here. ${whySkipped(call)}`)];
  if (missing) return [top, switched, missingCard(variable, subset, missing)];
  const findings = findingsOfGene(place);
  const inNetwork = link("network", { name: variable.gene }, "See it in the network");
  const partnerFigure = partners(place, inNetwork);
  const figures = comparison?.testsGenes ? findingFigures(comparison, genePanels(place), partnerFigure) : partnerFigure;
  return [top, switched, bullets(findings.map((finding) => finding.sentence)), causeCard(findings), figures];
}

function findingsOfGene({ variable: { gene }, comparison }) {
  return (comparison?.findings ?? []).filter((finding) => finding.gene === gene || hasGene(finding, gene));
}

function genePanels(place) {
  const { variable, comparison, result } = place;
  const name = variable.gene;
  const expression = { title: "Expression", about: "log2(1 + mean normalised count)", test: "expression", name };
  const tie = (test) => {
    const about = ["Its correlation with ", moduleTitle(comparison.moduleSet.byName.get(result[test]))];
    return { title: `The correlation that it ${test}`, about, test, name };
  };
  return [
    { title: "Coupling: its correlation with its usual partners", test: "coupling", name, result },
    ...findingsOfGene(place)
      .filter((finding) => finding.test !== "gene")
      .map(findingPanel),
    ...["gained", "lost"].filter((test) => result[test]).map(tie),
    ...(comparison.values.some((one) => one.test === "expression" && one.name === name) ? [expression] : []),
  ];
}
