// The view of all tables.
import { largestFirst, study } from "./data.js";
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
  textColumn,
} from "./columns.js";
import { aside, html } from "./dom.js";
import { graphOf } from "./network.js";
import { callMenu } from "./overview.js";
import { address, geneLink, link } from "./routes.js";
import { dataTable } from "./table.js";
import { atFdr, pValue, whole } from "./words.js";

export function tablesView({ call, name }) {
  const tables = [...(call ? tablesOfCall(call) : []), ...tablesOfFit()];
  const chosen = tables.find((table) => table.name === name) ?? tables[0];
  const tabs = tables.map((table) => {
    const href = address("tables", { call: call?.number, name: table.name });
    return html("a", { href, "aria-current": table === chosen && "page" }, table.name);
  });
  return [
    call && callMenu("tables", call),
    html("nav", { class: "controls" }, tabs),
    aside(chosen.about),
    dataTable(chosen.rows(), chosen.columns, { name: chosen.name.toLowerCase() }),
  ];
}

function tablesOfCall(call) {
  const [first] = call.comparisons;
  const place = call.comparisons.length > 1 && placeColumn(call);
  const ofTests = (name, about, columns) => {
    const rows = () =>
      largestFirst(
        call.comparisons.flatMap((one) => one[name.toLowerCase()]),
        (row) => -(row.padj ?? 2),
      );
    return { name, about, rows, columns: [place, ...columns] };
  };
  const summaries = () => call.comparisons.map((comparison) => ({ ...comparison.summary, comparison }));
  return [
    { name: "Comparisons", about: `What changed ${atFdr()}.`, rows: summaries, columns: summaryColumns(call) },
    first.testsGenes && ofTests("Modules", "Both tests of every module.", moduleTestColumns(call)),
    first.testsGenes &&
      ofTests("Genes", `Every gene. The adjusted p tests whether it is rewired.`, geneTestColumns(call)),
    first.hasTies && ofTests("Links", `The links of modules that changed ${atFdr()}.`, linkTestColumns(call)),
    !first.term && ofTests("Pairs", `The pairs that changed or are an edge ${atFdr()}.`, pairTestColumns(call)),
  ].filter(Boolean);
}

function summaryColumns(call) {
  const { term, group, reference } = call.comparisons[0];
  const count = (header, field, help) => numberColumn(header, field, help, whole);
  const inGroup = term ? "" : ` in ${call.hasGroups ? "the group" : group}`;
  return [
    placeColumn(call),
    count(`Donors${inGroup}`, "n_donors_group"),
    count(`Donors in ${reference}`, "n_donors_reference"),
    count(`Cells${inGroup}`, "n_cells_group"),
    count(`Cells in ${reference}`, "n_cells_reference"),
    count("Activity", "n_activity", "Modules whose genes are expressed more, or less."),
    count("Coherence", "n_coherence", "Modules whose genes go together more closely, or less."),
    count("Links", "n_links", "Pairs of modules that go together differently."),
    count("Rewired genes", "n_genes", MEANINGS.rewired),
    count("Pairs", "n_pairs", "Pairs of genes whose edge differs."),
    numberColumn(
      "Network's adjusted p",
      "padj",
      "The test of any change in dependence. Activity is no part of it.",
      pValue,
    ),
  ];
}

function tablesOfFit() {
  const networks = study.subsets.flatMap((subset) => subset.networks);
  const edges = {
    name: "Edges",
    about: `The edges ${atFdr()}, the strongest of each network first.`,
    rows: () => networks.flatMap((network) => network.edges),
    columns: [...networkColumns(), geneColumn("Gene", "gene_a"), geneColumn("With", "gene_b"), ...edgeColumns()],
  };
  const hubs = {
    name: "Hubs",
    about: "Genes by their number of edges. A well-detected gene has more power, and so more edges.",
    rows: () => networks.flatMap(hubsOf),
    columns: [
      ...networkColumns(),
      geneColumn("Gene", "gene"),
      numberColumn("Edges", "degree", "", whole),
      textColumn("Technical", "technical"),
    ],
  };
  const sizes = {
    name: "Networks",
    about: "What was fitted.",
    rows: () => networks.map((network) => ({ network })),
    columns: [
      ...networkColumns(),
      numberColumn("Cells", ({ network }) => network.n_cells, "", whole),
      numberColumn("Genes", ({ network }) => network.subset.genes.length - network.leftOut.length, "", whole),
      numberColumn("Edges", ({ network }) => network.edges.length, `Those ${atFdr()}.`, whole),
    ],
  };
  return [edges, hubs, study.moduleSets.length > 0 && memberTable(networks), sizes].filter(Boolean);
}

function hubsOf(network) {
  const { nodes } = graphOf(network.subset, [network]);
  return largestFirst(
    nodes.filter((node) => node.degree),
    (node) => node.degree,
  ).map((node) => ({ ...node, network }));
}

function memberTable(networks) {
  const ownerOf = (moduleSet) => {
    const network = networks.find((one) => one.moduleSet === moduleSet);
    if (network) return [network.subset.within, network.group].filter(Boolean).join(": ");
    const users = study.calls.flatMap((call) => call.comparisons).filter((one) => one.moduleSet === moduleSet);
    return [users.length === 1 && users[0].within, users[0].call.name].filter(Boolean).join(": ");
  };
  const membersOf = (moduleSet, set) => {
    const owner = ownerOf(moduleSet);
    return moduleSet.members.map((member) => ({ ...member, set, owner }));
  };
  return {
    name: "Members",
    about: "The genes of each module.",
    rows: () => study.moduleSets.flatMap(membersOf),
    columns: [
      study.moduleSets.length > 1 && textColumn("Found for", "owner", "The test or network whose modules these are."),
      textColumn("Module", "module", MEANINGS.module, (name, { set }) => link("module", { set, name }, name)),
      textColumn("Gene", "gene", "", (gene) => geneLink(gene, {})),
      numberColumn(
        "Weight",
        "weight",
        "Its correlation with the rest of a found module, or its weight in a given set.",
      ),
    ],
  };
}
