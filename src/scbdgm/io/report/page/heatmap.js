// The picture of modules by cell type, both in the order of their first findings.
import { changed, findingsFirst, largest, moduleTest, statisticsOf } from "./data.js";
import { aside, html, span, swatch } from "./dom.js";
import { expressionColor } from "./scales.js";
import { address, change, link, placeOf, state } from "./state.js";
import {
  atFdr,
  counted,
  effect,
  findingAddress,
  hasSign,
  moduleTitle,
  pValue,
  placeName,
  placeNoun,
  sampleSize,
  sampleSizes,
  shortened,
} from "./words.js";

const ON_FIRST_SCREEN = { rows: 22, columns: 12 };

/** The first statistic of modules gives a cell its colour, and a finding of any other rings it. */
export function heatmap(call, comparisons) {
  const [colored, ...ringing] = statisticsOf(call, "module");
  const tests = findingsFirst(comparisons.flatMap((one) => one.modules));
  const modules = new Map(tests.map(({ module, comparison }) => [module, comparison.moduleSet.byName.get(module)]));
  // Without any finding, the effects are all that there is to see.
  const isBlank = !changed(tests).length;
  const sizes = (isBlank ? tests : changed(tests)).flatMap((row) => (row.test === colored.name ? Math.abs(row.delta) : []));
  const reach = largest([0, ...sizes]);
  const { rows, columns } = state.all ? { rows: Infinity, columns: Infinity } : ON_FIRST_SCREEN;
  const shown = comparisons.slice(0, columns);
  const body = [...modules.values()].slice(0, rows).map((module) => moduleRow(module, shown, colored, reach, isBlank));
  const table = html("table", { class: "heatmap" }, headerRow(shown), html("tbody", {}, body, summaryRows(shown)));
  const all = `${counted(modules.size, "module")} and ${counted(comparisons.length, placeNoun(call))}`;
  const showAll = html("button", { click: () => change({ all: true }) }, "Show all");
  const isCut = modules.size > rows || comparisons.length > columns;
  return [
    html("div", { class: "scroll" }, table),
    heatmapKey(comparisons[0], ringing),
    isCut && aside(`The most changed of ${all}. `, showAll),
  ];
}

function headerRow(comparisons) {
  const names = comparisons.map((one) => shortened(placeName(one), 26));
  const cells = comparisons.map((one, column) =>
    html("th", { scope: "col", title: placeName(one) }, link("comparison", placeOf(one), names[column])),
  );
  const height = 20 + 4.8 * largest(names.map((name) => name.length));
  return html("thead", {}, html("tr", { style: `height: ${height}px` }, html("th", {}), cells));
}

function moduleRow(module, comparisons, colored, reach, isBlank) {
  const name = link("module", { name: module.module }, moduleTitle(module));
  const cells = comparisons.map((one) =>
    html("td", {}, moduleCell(moduleTest(one, module.module, colored.name), reach, isBlank)),
  );
  return html("tr", {}, html("th", { scope: "row", title: name.textContent }, name), cells);
}

function moduleCell(row, reach, isBlank) {
  if (!row) return null;
  const { module, comparison, delta, finding } = row;
  const href = findingAddress(row);
  const where = `${module} in ${placeName(comparison)}`;
  if (delta === null) return html("a", { href, title: `${where}: ${row.gap ?? "not tested"}` });
  const found = changed(comparison.testsOfModule.get(module));
  const share = delta / reach;
  const ink = Math.abs(share) > 0.55 ? "white" : "inherit";
  const attributes = {
    href,
    title: `${where}: ${row.test} ${effect(delta, comparison)}, adjusted p ${pValue(row.padj)}`,
    class: found.some((other) => other !== row) ? "same ringed" : "same",
    style: finding && `background: ${expressionColor(share, comparison)}; color: ${ink}`,
  };
  const isDoubted = found.some((one) => one.finding.doubt);
  return html("a", attributes, (finding || isBlank) && effect(delta, comparison, Math.abs(delta) < 1 ? 2 : 1), isDoubted && "*");
}

function summaryRows(comparisons) {
  const row = (title, cell, style) =>
    html(
      "tr",
      { class: style },
      html("th", { scope: "row" }, title),
      comparisons.map((one) => html("td", {}, cell(one))),
    );
  const count = (statistic) => (one) => {
    const number = one.summary[statistic.countColumn];
    const href = address("tables", { ...placeOf(one), name: "findings", test: statistic.name });
    return html("a", { href, class: number ? "found" : "same" }, number || null);
  };
  const [first] = comparisons;
  const others = first.call.statistics.filter((statistic) => statistic.of !== "module");
  const titleOf = ({ name }) => (name === "gene" ? "Rewired genes" : `Changed ${name}s`);
  // Groups share their reference, whose size would only widen every column.
  const sizesOf = (one) => sampleSizes(one).slice(0, first.call.hasGroups ? 1 : 2);
  const sides = comparisons.some((one) => sizesOf(one).length > 1);
  const sizes = [
    first.unit === "donor" ? "Donors" : "Cells",
    sides && span("quiet", ` ${first.group}/${first.reference}`),
  ];
  const sizeLink = (one) =>
    html("a", { href: address("comparison", placeOf(one)), title: sampleSize(one) }, sizesOf(one).join("/"));
  return [
    others.map((statistic, position) => row(titleOf(statistic), count(statistic), position === 0 && "apart")),
    row(sizes, sizeLink),
  ];
}

function heatmapKey(comparison, ringing) {
  const directions = [
    [swatch("var(--up)"), "higher"],
    [swatch("var(--down)"), `lower ${atFdr()}`],
  ];
  const unsigned = [[swatch("var(--varies)"), `varies ${atFdr()}, from lowest to highest`]];
  const entries = [
    ...(hasSign(comparison) ? directions : unsigned),
    [span("swatch same"), "no change found"],
    [span("swatch ringed"), `${ringing.map(({ name }) => name).join(" or ")} changed`],
    "blank: not tested",
    "* may be technical",
  ];
  return html(
    "p",
    { class: "key quiet" },
    entries.map((entry) => span("", entry)),
  );
}
