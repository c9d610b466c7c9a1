// The view of one subset's network. It is the first screen of a result without a comparison.
import { changed, groupBy, largestFirst, moduleSetsOf, study } from "./data.js";
import { MEANINGS } from "./columns.js";
import { aside, beside, bullets, card, html, menu, paragraph, span, strong, swatch } from "./dom.js";
import { graphPicture } from "./graph.js";
import { address, geneLink, go, link } from "./routes.js";
import { GREY, PALETTE, expressionColor } from "./scales.js";
import { atFdr, capitalised, counted, listed, moduleTitle, whole } from "./words.js";

// Of edges, from which technical genes are worth a word; and of genes, from which fewer give more power.
const [MANY_TECHNICAL, MANY_GENES] = [0.1, 1000];
const MODULES_LISTED = 10;

export function networkView({ call, subset = richestSubset(), group, name, color }) {
  const networks = subset.networks.filter((network) => group === undefined || network.group === group);
  const compared = call?.comparisons.filter((one) => one.subset === subset) ?? [];
  const comparison = compared.find((one) => one.group === group) ?? compared[0];
  const parts = { call: call?.number, within: subset.within };
  const { nodes, edges } = graphOf(subset, networks, comparison, parts);
  const moduleSet = (!call && networks[0].moduleSet) || moduleSetsOf(subset, call)[0];
  const modules = modulesInView(moduleSet, nodes);
  const byExpression = color === "expression" && comparison?.testsGenes;
  const colorKey = byExpression ? colorByExpression(nodes, comparison) : colorByModule(nodes, modules);

  const drawn = edges.filter((edge) => edge.ends.every((node) => node.x !== null)).slice(0, subset.maxEdges);
  const placed = [...new Set(drawn.flatMap((edge) => edge.ends))];
  const picture =
    drawn.length > 0 &&
    graphPicture(
      placed,
      drawn,
      placed.find((node) => node.gene === name),
    );
  const menus = networkMenus(subset, comparison, { ...parts, group, color });
  const key = [
    drawn.length < edges.length && `The best ${whole(drawn.length)} of ${counted(edges.length, "edge")}. `,
    "Drag, scroll to zoom, or click a gene. Dashed edges are negative. ",
    colorKey,
    comparison && [" ", span("dependence", "Purple"), ` marks what changed in ${comparison.group}.`],
  ];
  const set = comparison?.moduleSet === moduleSet ? null : study.moduleSets.indexOf(moduleSet);
  return beside(
    [
      edgeCard(nodes, edges, networks, parts),
      moduleCard(modules, moduleSet, { ...parts, set }),
      adviceCard(nodes, edges),
    ],
    [html("div", { class: "controls" }, menus, picture.buttons), picture && [picture.canvas, aside(key)]],
  );
}

function richestSubset() {
  return largestFirst(study.subsets, (subset) => subset.networks.flatMap((network) => network.edges).length)[0];
}

function networkMenus(subset, comparison, parts) {
  const groups = subset.networks.length > 1 ? [undefined, ...subset.networks.map((network) => network.group)] : [];
  const colors = comparison?.testsGenes ? ["module", "expression"] : [];
  const choice = (label, values, part, reset = {}) => {
    const choose = (position) => go("network", { ...parts, ...reset, [part]: values[position] });
    return menu(
      label,
      values.map((value) => value ?? "any group"),
      values.indexOf(parts[part]),
      choose,
    );
  };
  return [
    choice(
      study.within,
      study.subsets.map((one) => one.within),
      "within",
      { group: null },
    ),
    choice("Edges of", groups, "group"),
    choice("Colour by", colors, "color"),
  ];
}

/** Join the networks' edges, the best of each first. */
export function graphOf(subset, networks, comparison, parts) {
  const rewired = new Set(changed(comparison?.genes ?? []).map((row) => row.gene));
  const asNode = (row) => ({
    ...row,
    degree: 0,
    ringed: rewired.has(row.gene),
    href: address("gene", { ...parts, name: row.gene }),
  });
  const byGene = new Map(subset.genes.map((row) => [row.gene, asNode(row)]));
  const keyOf = (pair) => JSON.stringify([pair.gene_a, pair.gene_b].sort());
  const differing = new Set(changed(comparison?.pairs ?? []).map(keyOf));
  const ranked = networks.flatMap((network) => network.edges.map((edge, rank) => ({ edge, rank })));
  const inTurn = largestFirst(ranked, ({ rank }) => -rank).map(({ edge }) => edge);
  const edges = [...groupBy(inTurn, keyOf)].map(([key, [best]]) => ({
    ends: [byGene.get(best.gene_a), byGene.get(best.gene_b)],
    negative: best.estimate < 0,
    changed: differing.has(key),
  }));
  for (const node of edges.flatMap((edge) => edge.ends)) node.degree += 1;
  return { nodes: [...byGene.values()], edges };
}

/** The modules with the most connected genes first, and technical ones last. The first get a `color`. */
function modulesInView(moduleSet, nodes) {
  const connected = new Set(nodes.filter((node) => node.degree).map((node) => node.gene));
  const size = (module) => module.members.filter((member) => connected.has(member.gene)).length;
  const ordered = largestFirst(largestFirst(moduleSet?.about ?? [], size), (module) => !module.technical);
  return ordered.map((module, rank) => ({
    module,
    color: (size(module) && !module.technical && PALETTE[rank]) || GREY,
  }));
}

function colorByModule(nodes, modules) {
  const colors = new Map(
    [...modules].reverse().flatMap(({ module, color }) => module.members.map(({ gene }) => [gene, color])),
  );
  for (const node of nodes)
    node.color = node.technical ? "white" : (colors.get(node.gene) ?? (modules.length ? GREY : PALETTE[0]));
  return "Hollow genes are technical.";
}

function colorByExpression(nodes, comparison) {
  const changes = new Map(comparison.genes.map((row) => [row.gene, row.expression_change]));
  for (const node of nodes) node.color = changes.get(node.gene) ? expressionColor(changes.get(node.gene) / 2) : "white";
  return [
    span("up", "Red"),
    ` is higher in ${comparison.group} and `,
    span("down", "blue"),
    " lower, up to fourfold, untested.",
  ];
}

const isTechnicalEdge = (edge) => edge.ends.some((node) => node.technical);

function edgeCard(nodes, edges, networks, parts) {
  const connected = nodes.filter((node) => node.degree);
  const nCells = networks.reduce((sum, network) => sum + network.n_cells, 0);
  if (!edges.length) {
    const caveat = `That is no proof of independence: more than these ${counted(nCells, "cell")} may give some.`;
    return card("", `No edges ${atFdr()}`, paragraph(caveat));
  }
  const named = (node) => geneLink(node.gene, parts);
  const best = largestFirst(edges, (edge) => !isTechnicalEdge(edge)).slice(0, 5);
  const hubs = largestFirst(
    largestFirst(connected, (node) => node.degree),
    (node) => !node.technical,
  ).slice(0, 6);
  return card(
    "",
    `${counted(edges.length, "edge")} among ${whole(connected.length)} of ${counted(nodes.length, "gene")}`,
    aside(`${capitalised(atFdr())}, from ${counted(nCells, "cell")}. ${MEANINGS.edge}`),
    paragraph(strong("Strongest: "), listed(best.map(({ ends }) => [named(ends[0]), " with ", named(ends[1])])), "."),
    paragraph(strong("Best connected: "), listed(hubs.map((node) => [named(node), ` (${node.degree})`])), "."),
    study.groupby !== null && aside("An edge in one group only is no evidence of a difference."),
  );
}

function moduleCard(modules, moduleSet, parts) {
  if (!moduleSet)
    return card("", "Modules", paragraph("Run tl.modules, and the report shows which genes vary together."));
  const items = modules.map(({ module, color }) => [
    swatch(color),
    link("module", { ...parts, name: module.module }, moduleTitle(module)),
  ]);
  const others = items.slice(MODULES_LISTED);
  return card(
    "modules",
    capitalised(counted(modules.length, "module")),
    bullets(items.slice(0, MODULES_LISTED)),
    others.length > 0 && html("details", {}, html("summary", {}, `${others.length} more`), bullets(others)),
  );
}

function adviceCard(nodes, edges) {
  const technical = edges.filter(isTechnicalEdge);
  const hasManyTechnical = technical.length > MANY_TECHNICAL * edges.length;
  const hasManyGenes = study.variables.nChosen === null && nodes.length >= MANY_GENES;
  if (!hasManyTechnical && !hasManyGenes) return null;
  const kinds = [...new Set(nodes.filter((node) => node.degree && node.technical).map((node) => node.technical))];
  const share = [
    `${whole(technical.length)} of the edges touch `,
    listed(kinds),
    " genes, which follow the handling of cells. ",
  ];
  const advice = [
    "Fewer, well-detected genes often give more edges. ",
    html("code", {}, "tl.bridge(adata, n_genes=300)"),
    " takes such genes, and no mitochondrial or ribosomal ones.",
  ];
  return card(
    "of-doubt",
    "The choice of genes",
    paragraph(hasManyTechnical && share, study.variables.nChosen === null && advice),
  );
}
