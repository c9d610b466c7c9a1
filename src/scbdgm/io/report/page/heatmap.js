// The picture of modules by cell type.
import { groupBy, largest, largestFirst, mostChangedFirst, sizeOfEffect } from "./data.js";
import { aside, fill, html, span, swatch } from "./dom.js";
import { address, link, placeOf } from "./routes.js";
import { expressionColor } from "./scales.js";
import {
  atFdr,
  counted,
  moduleTitle,
  pValue,
  placeName,
  placeNoun,
  sampleSize,
  sampleSizes,
  shortened,
  signed,
} from "./words.js";

const ON_FIRST_SCREEN = { rows: 22, columns: 12 };
const COUNTED_FINDINGS = {
  n_genes: "Rewired genes",
  n_links: "Changed links of modules",
  n_pairs: "Changed pairs of genes",
};

export function heatmap(call) {
  const comparisons = mostChangedFirst(call.comparisons);
  const modules = rankedModules(comparisons);
  const reach = largest([0, ...modules.map((module) => module.effect)]);
  const holder = html("div", {});

  function draw({ rows, columns }) {
    const shown = comparisons.slice(0, columns);
    const body = modules.slice(0, rows).map((module) => moduleRow(module, shown, reach));
    const table = html("table", { class: "heatmap" }, headerRow(shown), html("tbody", {}, body, summaryRows(shown)));
    const showAll = html("button", { click: () => draw({ rows: Infinity, columns: Infinity }) }, "Show all");
    const sizes = `${counted(modules.length, "module")} and ${counted(comparisons.length, placeNoun(call))}`;
    const isCut = modules.length > rows || comparisons.length > columns;
    fill(
      holder,
      html("div", { class: "scroll" }, table),
      heatmapKey(),
      isCut && aside(`The most changed of ${sizes}. `, showAll),
    );
  }

  draw(ON_FIRST_SCREEN);
  return holder;
}

/** Changed modules first, by their largest effect, and technical ones after the others. */
function rankedModules(comparisons) {
  const tests = groupBy(
    comparisons.flatMap((one) => one.modules),
    (row) => row.module,
  );
  const modules = [...tests].map(([name, rows]) => {
    const found = rows.filter((row) => row.changed);
    const about = rows[0].comparison.moduleSet.byName.get(name);
    const effect = largest([0, ...found.filter((row) => row.test === "activity").map(sizeOfEffect)]);
    return { about, effect, call: rows[0].comparison.call, tier: found.length ? (about.technical ? 1 : 2) : 0 };
  });
  return largestFirst(
    largestFirst(modules, (one) => one.effect),
    (one) => one.tier,
  );
}

function headerRow(comparisons) {
  const names = comparisons.map((one) => shortened(placeName(one), 26));
  const cells = comparisons.map((one, column) =>
    html("th", { scope: "col", title: placeName(one) }, link("comparison", placeOf(one), names[column])),
  );
  const height = 20 + 4.8 * largest(names.map((name) => name.length));
  return html("thead", {}, html("tr", { style: `height: ${height}px` }, html("th", {}), cells));
}

function moduleRow({ about, call }, comparisons, reach) {
  const name = link("module", { call: call.number, name: about.module }, moduleTitle(about));
  const cells = comparisons.map((one) => moduleCell(about.module, one, reach));
  return html("tr", {}, html("th", { scope: "row", title: name.textContent }, name), cells);
}

function moduleCell(name, comparison, reach) {
  const [activity, coherence] = [comparison.activity.get(name), comparison.coherence.get(name)];
  const href = address("module", { ...placeOf(comparison), name });
  const where = `${name} in ${placeName(comparison)}`;
  if (!activity || activity.delta === null) {
    return html("td", {}, activity && html("a", { href, title: `${where}: ${activity.gap ?? "not tested"}` }));
  }
  const share = activity.delta / reach;
  const attributes = {
    href,
    title: `${where}: activity ${signed(activity.delta)}, adjusted p ${pValue(activity.padj)}`,
    class: coherence.changed ? "same ringed" : "same",
    style:
      activity.changed &&
      `background: ${expressionColor(share)}; color: ${Math.abs(share) > 0.55 ? "white" : "inherit"}`,
  };
  const mark = activity.technical === "few cells" ? "*" : "";
  return html(
    "td",
    {},
    html("a", attributes, activity.changed && signed(activity.delta, sizeOfEffect(activity) < 1 ? 2 : 1) + mark),
  );
}

function summaryRows(comparisons) {
  const row = (title, cell, style) =>
    html(
      "tr",
      { class: style },
      html("th", { scope: "row" }, title),
      comparisons.map((one) => html("td", {}, cell(one))),
    );
  const cellLink = (one, attributes, text) =>
    html("a", { href: address("comparison", placeOf(one)), ...attributes }, text);
  const count = (field) => (one) =>
    cellLink(one, { class: one.summary[field] ? "found" : "same" }, one.summary[field] || "");
  const [first] = comparisons;
  const tested = Object.entries(COUNTED_FINDINGS).filter(([field]) => first.summary[field] !== null);
  // Groups share their reference, whose size would only widen every column.
  const sizesOf = (one) => sampleSizes(one).slice(0, first.call.hasGroups ? 1 : 2);
  const sides = comparisons.some((one) => sizesOf(one).length > 1);
  const sizes = [
    first.unit === "donor" ? "Donors" : "Cells",
    sides && span("quiet", ` ${first.group}/${first.reference}`),
  ];
  return [
    tested.map(([field, title], position) => row(title, count(field), position === 0 && "apart")),
    row(sizes, (one) => cellLink(one, { title: sampleSize(one) }, sizesOf(one).join("/"))),
  ];
}

function heatmapKey() {
  const entries = [
    [swatch("var(--up)"), "more active"],
    [swatch("var(--down)"), `less active ${atFdr()}`],
    [span("swatch same"), "no change found"],
    [span("swatch ringed"), "coherence changed"],
    "blank: not tested",
    "* in a few cells",
  ];
  return html(
    "p",
    { class: "key quiet" },
    entries.map((entry) => span("", entry)),
  );
}
