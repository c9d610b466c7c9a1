// The view of all tables.
import { findingsFirst, findingsIn, study } from "./data.js";
import {
  MEANINGS,
  edgeColumns,
  geneColumn,
  geneTestColumns,
  linkTestColumns,
  moduleTestColumns,
  networkColumns,
  numberColumn,
  pairTestColumns,
  placeColumn,
  proseColumn,
  sentenceColumn,
  testColumns,
  textColumn,
} from "./columns.js";
import { aside, html, menu } from "./dom.js";
import { chosenEdges, edgeCaveats, evidenceMenu } from "./evidence.js";
import { networksOf } from "./network.js";
import { address, change, geneLink, inPlace, link, placeOf, state } from "./state.js";
import { dataTable } from "./table.js";
import { atFdr, capitalised, pValue, placeName, placeNoun, whole } from "./words.js";

export function tablesView({ call, comparisons, name }) {
  const tables = [...(call ? tablesOfCall(call, comparisons) : []), ...tablesOfFit(comparisons)];
  const chosen = tables.find((table) => table.name === name) ?? tables[0];
  const tabs = tables.map((table) => {
    const href = address("tables", { name: table.name });
    return html("a", { href, "aria-current": table === chosen && "page" }, capitalised(table.name));
  });
  return [
    html("h2", {}, `Table of ${chosen.name}`),
    html("nav", { class: "controls" }, tabs),
    aside(chosen.about, " Click a heading to sort. The CSV names its columns as ", chosen.getter, " does."),
    chosen.caveats?.(),
    chosen.menu,
    dataTable(chosen.name, chosen.rows(), chosen.columns, { withTools: true }),
  ];
}

function tablesOfCall(call, comparisons) {
  const place = call.comparisons.length > 1 && placeColumn(call);
  const isTested = (test) => call.statistics.some(({ name }) => name === test);
  // What a row is about comes first, since that column stays in sight.
  const ofTests = (name, getter, about, [subject, ...columns]) => {
    const rows = () => findingsFirst(comparisons.flatMap((one) => one[name]));
    return { name, getter, about, rows, columns: [subject, place, ...columns] };
  };
  const kinds = [[null, "all"], ...call.statistics.map(({ name }) => [name, name])];
  const findingColumns = [sentenceColumn(), ...testColumns(call, "Value", "Of what the finding names.")];
  const findings = {
    ...ofTests("findings", "get.findings", "Large effects first, and doubtful ones last.", findingColumns),
    menu: menu("Kind", kinds, state.test, (test) => change({ test })),
    rows: () => findingsIn(comparisons).filter((finding) => (state.test ?? finding.test) === finding.test),
  };
  const summaries = {
    name: "comparisons",
    getter: "get.overview",
    about: `What changed ${atFdr()}, and what could not be compared.`,
    rows: () => [...comparisons.map((comparison) => comparison.summary), ...inPlace(call.skipped)],
    columns: summaryColumns(call),
  };
  return [
    findings,
    summaries,
    isTested("gene") &&
      ofTests("modules", "get.module_differences", "Every test of every module.", moduleTestColumns(call)),
    isTested("gene") &&
      ofTests(
        "genes",
        "get.rewiring",
        "Every gene. The adjusted p tests whether it is rewired.",
        geneTestColumns(call),
      ),
    isTested("link") &&
      ofTests("links", "get.module_links", `The links of modules that changed ${atFdr()}.`, linkTestColumns(call)),
    isTested("pair") &&
      ofTests("pairs", "get.differences", `The pairs that changed or are an edge ${atFdr()}.`, pairTestColumns(call)),
  ].filter(Boolean);
}

const AMBIENT_HELP = "The share of the molecules that ambient RNA or doublets make up at most.";
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function summaryColumns(call) {
  const { term, group, reference } = call.comparisons[0];
  const count = (header, field, help) => numberColumn(header, field, help, whole);
  const inGroup = term ? "" : ` in ${call.hasGroups ? "the group" : group}`;
  return [
    textColumn(
      capitalised(placeNoun(call)),
      (row) => placeName({ within: null, ...row, call }),
      "",
      (name, row) => link("comparison", placeOf({ within: null, ...row, call }), name),
    ),
    count(`Donors${inGroup}`, "n_donors_group"),
    count(`Donors in ${reference}`, "n_donors_reference"),
    count(`Cells${inGroup}`, "n_cells_group"),
    count(`Cells in ${reference}`, "n_cells_reference"),
    ...call.statistics.map(({ name, countColumn, definition }) => count(`Findings: ${name}`, countColumn, definition)),
    numberColumn("Agreement", "agreement", `The correlation of the groups' weights. ${MEANINGS.agreement}`),
    numberColumn("95% from", "agreement_low", "The lower end of its 95% interval."),
    numberColumn("95% to", "agreement_high", "The upper end."),
    numberColumn(`Ambient RNA${inGroup || ` at ${group}`}`, "ambient_group", AMBIENT_HELP, percent),
    numberColumn(`Ambient RNA ${term ? "at" : "in"} ${reference}`, "ambient_reference", AMBIENT_HELP, percent),
    numberColumn(
      "Network's adjusted p",
      "padj",
      "The test of any change in dependence. Activity is no part of it.",
      pValue,
    ),
    proseColumn("Not compared", "skipped", "The reason if there is no test."),
  ];
}

function tablesOfFit(comparisons) {
  const subsets = study.subsets.filter((subset) => (state.within ?? subset.within) === subset.within);
  const networks = subsets.flatMap((subset) => networksOf(subset, state.group && comparisons[0]));
  const edges = {
    name: "edges",
    getter: "get.edges",
    about: `The edges ${atFdr()}, the strongest of each network first.`,
    caveats: () => edgeCaveats(edges.rows()),
    menu: evidenceMenu(),
    rows: () => networks.flatMap((network) => chosenEdges(network.edges)),
    columns: [geneColumn("Gene", "gene_a"), geneColumn("With", "gene_b"), ...networkColumns(), ...edgeColumns()],
  };
  const hubs = {
    name: "hubs",
    getter: "get.hubs",
    about: "Genes by their number of edges. A well-detected gene has more power, and so more edges.",
    rows: () => networks.flatMap((network) => network.hubs),
    columns: [
      geneColumn("Gene", "gene"),
      ...networkColumns(),
      numberColumn("Edges", "degree", `Those ${atFdr()}.`, whole),
      numberColumn("Detected", "share_detected", "The share of cells that have it."),
      textColumn("Technical", "technical"),
    ],
  };
  const sizes = {
    name: "networks",
    getter: "get.summary",
    about: "What was fitted.",
    rows: () => networks.map(sizeOf),
    columns: [
      ...networkColumns(),
      numberColumn("Cells", "n_cells", "", whole),
      numberColumn("Genes", "n_genes", "", whole),
      numberColumn("Edges", "n_significant", `Those ${atFdr()}.`, whole),
    ],
  };
  return [edges, hubs, study.moduleSets.length > 0 && memberTable(comparisons, networks), sizes].filter(Boolean);
}

function sizeOf(network) {
  const sizes = { n_cells: network.n_cells, n_genes: network.hubs.length, n_significant: network.edges.length };
  return { ...sizes, fields: Object.keys(sizes), network };
}

/** The modules of the test, and those that these networks have of their own. */
function memberTable(comparisons, networks) {
  const moduleSets = new Set([...comparisons, ...networks].flatMap((one) => one.moduleSet ?? []));
  const membersOf = ({ members, network, number }) =>
    members.map(({ module, gene, weight }) => {
      const member = { source: module, target: gene, weight };
      return { ...member, fields: Object.keys(member), network, set: network && number };
    });
  const placeOfRow = ({ network }) => network && { within: network.within };
  const owner = ({ network }) => (network ? network.moduleSet.owner : "the test");
  const moduleLink = (name, row) => link("module", { ...placeOfRow(row), set: row.set, name }, name);
  return {
    name: "members",
    getter: "get.membership",
    about: "The genes of each module.",
    rows: () => [...moduleSets].flatMap(membersOf),
    columns: [
      textColumn("Module", "source", MEANINGS.module, moduleLink),
      moduleSets.size > 1 && textColumn("Found for", owner, "The test or network whose modules these are."),
      textColumn("Gene", "target", "", (gene, row) => geneLink(gene, placeOfRow(row))),
      numberColumn(
        "Weight",
        "weight",
        "Its correlation with the rest of a found module, or its weight in a given set.",
      ),
    ],
  };
}
