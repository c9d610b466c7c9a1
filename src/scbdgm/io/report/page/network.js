// The view of one subset's network. It is the first screen of a result without a comparison.
import { changed, groupBy, largestFirst, study } from "./data.js";
import { MEANINGS } from "./columns.js";
import { aside, beside, bullets, card, html, menu, paragraph, span, strong, swatch } from "./dom.js";
import {
  EDGE_COLORS,
  chosenEdges,
  edgeCaveats,
  evidenceKey,
  evidenceMenu,
  isDirect,
  showsDirectAlone,
  stateColors,
} from "./evidence.js";
import { graphPicture } from "./graph.js";
import { whySkipped } from "./place.js";
import { GREY, PALETTE, expressionColor } from "./scales.js";
import { address, change, geneLink, inPlace, link, placeOf, remember, state } from "./state.js";
import { atFdr, capitalised, counted, hasSign, listed, moduleTitle, ownModuleLink, whole } from "./words.js";

// Of edges, from which technical genes are worth a word; and of genes, from which fewer give more power.
const [MANY_TECHNICAL, MANY_GENES] = [0.1, 1000];
const MODULES_LISTED = 10;

export function networkView({ call, comparisons, subset = richestSubset(comparisons), name, color }) {
  remember({ within: subset.within });
  const [comparison] = inPlace(comparisons);
  if (comparison) remember(placeOf(comparison));
  const usual = networksOf(subset, comparison);
  const asked = subset.networks.filter((network) => network.group === state.edges);
  const networks = asked.length ? asked : usual;
  const colorsOfStates = stateColors(subset);
  const { nodes, edges } = graphOf(subset, networks, comparison, colorsOfStates);
  const moduleSets = comparison?.moduleSet ? [comparison.moduleSet] : networks.flatMap((one) => one.moduleSet ?? []);
  // Colours and the first view follow all groups' edges, so that they stay when the group changes.
  const frame = subset.genes.filter((row) => row.x !== null);
  const colored = moduleSets.map((moduleSet, position) => coloredModules(moduleSet, position ? [] : frame));
  const byExpression = color === "expression" && hasFoldChanges(comparison);
  const colorKey = byExpression ? colorByExpression(nodes, comparison) : colorByModule(nodes, colored[0] ?? []);

  const drawn = edges.filter((edge) => edge.ends.every((node) => node.x !== null)).slice(0, subset.maxEdges);
  const placed = [...new Set(drawn.flatMap((edge) => edge.ends))];
  const focus = placed.find((node) => node.gene === name);
  const picture = drawn.length > 0 && graphPicture(placed, drawn, focus, frame);
  const key = [
    drawn.length < edges.length && `The best ${whole(drawn.length)} of ${counted(edges.length, "edge")}. `,
    name && !focus && `${name} has no ${edgeNoun()} here. `,
    "Drag, scroll or pinch to zoom, or click a gene. Dashed edges are negative. ",
    study.hasStateTest && networks.length > 1 && "An edge is strong if it is direct in any of these groups. ",
    colorKey,
    call && (comparison ? changeKey(comparison, placed, drawn) : ` Not compared here. ${whySkipped(call)}`),
  ];
  const place = [subset.within, study.groupby !== null && groupsOfNetworks(networks)].filter(Boolean).join(": ");
  return [
    html("h2", {}, place ? `Network of ${place}` : "Network"),
    beside(
      [edgeCard(nodes, edges, networks), moduleCards(colored, comparison), adviceCard(nodes, edges)],
      [
        html("div", { class: "controls" }, networkMenus(subset, usual, comparison), picture.buttons),
        picture && [
          picture.canvas,
          evidenceKey(drawn, colorsOfStates),
          html("p", { class: "quiet", id: "graph-key" }, key),
        ],
      ],
    ),
  ];
}

const edgeNoun = () => (showsDirectAlone() ? "direct edge" : "edge");
const hasFoldChanges = (comparison) => comparison?.testsGenes && hasSign(comparison);

/** Of those that were compared, if any were, the one with most edges. */
function richestSubset(comparisons) {
  const subsets = comparisons.length ? comparisons.map((one) => one.subset) : study.subsets;
  return largestFirst(subsets, (subset) => subset.networks.flatMap((network) => network.edges).length)[0];
}

/** Those of the two groups that were compared, or else all. */
export function networksOf(subset, comparison) {
  const sides = comparison && !comparison.term ? [comparison.group, comparison.reference] : [];
  const compared = subset.networks.filter((network) => sides.includes(network.group));
  return compared.length ? compared : subset.networks;
}

function groupsOfNetworks(networks) {
  return networks.length > 2 ? "any group" : networks.map((network) => network.group).join(" or ");
}

function networkMenus(subset, usual, comparison) {
  const groups = subset.networks.map(({ group }) => [group, group]);
  const edges = groups.length > 1 ? [[null, groupsOfNetworks(usual)], ...groups] : [];
  const colors = hasFoldChanges(comparison) ? ["module", "expression"].map((name) => [name, name]) : [];
  return [
    menu("Edges of", edges, state.edges, (group) => change({ edges: group })),
    evidenceMenu(),
    menu("Colour by", colors, state.color, (color) => change({ color })),
  ];
}

/** Say what is purple, and what changed without being in the picture. */
function changeKey(comparison, placed, drawn) {
  const nChanged = changed([...comparison.genes, ...comparison.pairs]).length;
  if (!nChanged) return ` No gene or pair changed ${atFdr()}.`;
  const nGenes = placed.filter((node) => node.ringed).length;
  const nPairs = drawn.filter((edge) => edge.changed).length;
  const nHidden = nChanged - nGenes - nPairs;
  const marked = ` marks ${counted(nGenes, "rewired gene")} and ${counted(nPairs, "changed pair")}.`;
  const hidden = link("comparison", {}, `${whole(nHidden)} of the genes and pairs that changed`);
  return [
    nHidden < nChanged && [" ", span("dependence", "Purple"), marked],
    nHidden > 0 && [" Not in this picture: ", hidden, "."],
  ];
}

/** Join the networks' edges, the direct and best of each first. */
function graphOf(subset, networks, comparison, colorsOfStates) {
  const rewired = new Set(changed(comparison?.genes ?? []).map((row) => row.gene));
  const asNode = (row) => ({
    ...row,
    degree: 0,
    ringed: rewired.has(row.gene),
    href: address("gene", { name: row.gene }),
  });
  const byGene = new Map(subset.genes.map((row) => [row.gene, asNode(row)]));
  const keyOf = (pair) => JSON.stringify([pair.gene_a, pair.gene_b].sort());
  const differing = new Set(changed(comparison?.pairs ?? []).map(keyOf));
  const ranked = networks.flatMap((network) => chosenEdges(network.edges).map((edge, rank) => ({ edge, rank })));
  const inTurn = largestFirst(ranked, ({ rank }) => -rank).map(({ edge }) => edge);
  const edges = [...groupBy(largestFirst(inTurn, isDirect), keyOf)].map(([key, [best]]) => ({
    ends: [byGene.get(best.gene_a), byGene.get(best.gene_b)],
    color: isDirect(best) ? EDGE_COLORS.direct : (colorsOfStates.get(best.via) ?? EDGE_COLORS.other),
    direct: isDirect(best),
    faint: study.hasStateTest && !isDirect(best),
    carriedBy: best.carried_by,
    negative: best.estimate < 0,
    changed: differing.has(key),
  }));
  for (const node of edges.flatMap((edge) => edge.ends)) node.degree += 1;
  return { nodes: [...byGene.values()], edges };
}

/** The modules with the most of these genes get a `color`, unless they are technical. */
function coloredModules(moduleSet, genes) {
  const names = new Set(genes.map((row) => row.gene));
  const size = (module) => (module.technical ? 0 : module.members.filter(({ gene }) => names.has(gene)).length);
  return largestFirst(moduleSet.about, size).map((module, rank) => ({
    module,
    color: (size(module) && PALETTE[rank]) || GREY,
  }));
}

function colorByModule(nodes, modules) {
  const colors = new Map(
    [...modules].reverse().flatMap(({ module, color }) => module.members.map(({ gene }) => [gene, color])),
  );
  for (const node of nodes)
    node.color = node.technical ? "white" : (colors.get(node.gene) ?? (modules.length ? GREY : PALETTE[0]));
  const owner = modules[0]?.module.moduleSet.network?.group;
  return [owner && study.groupby !== null && `Colours are the modules of ${owner}. `, "Hollow genes are technical."];
}

function colorByExpression(nodes, comparison) {
  const changes = new Map(comparison.genes.map((row) => [row.gene, row.expression_change]));
  for (const node of nodes)
    node.color = changes.get(node.gene) ? expressionColor(changes.get(node.gene) / 2, comparison) : "white";
  return [
    span("up", "Red"),
    ` is higher in ${comparison.group} and `,
    span("down", "blue"),
    " lower, up to fourfold, untested.",
  ];
}

const isTechnicalEdge = (edge) => edge.ends.some((node) => node.technical);

function edgeCard(nodes, edges, networks) {
  const connected = nodes.filter((node) => node.degree);
  const nCells = networks.reduce((sum, network) => sum + network.n_cells, 0);
  if (!edges.length) {
    const caveat = `That is no proof of independence: more than these ${counted(nCells, "cell")} may give some.`;
    return card("", `No ${edgeNoun()}s ${atFdr()}`, paragraph(caveat));
  }
  const named = (node) => geneLink(node.gene);
  const pairs = (some) => {
    const plainFirst = largestFirst(some, (edge) => !isTechnicalEdge(edge));
    return plainFirst.map(({ ends }) => span("", named(ends[0]), " with ", named(ends[1])));
  };
  const [direct, others] = [edges.filter((edge) => edge.direct), edges.filter((edge) => !edge.direct)];
  const ofOneDonor = edges.filter((edge) => edge.carriedBy === "one donor");
  const othersTitle = study.hasStateTest ? "Strongest of the others: " : "Strongest: ";
  const hubs = largestFirst(
    largestFirst(connected, (node) => node.degree),
    (node) => !node.technical,
  ).slice(0, 6);
  return card(
    "",
    `${counted(edges.length, edgeNoun())} among ${whole(connected.length)} of ${counted(nodes.length, "gene")}`,
    aside(`${capitalised(atFdr())}, from ${counted(nCells, "cell")}. ${MEANINGS.edge}`),
    study.hasStateTest &&
      paragraph(strong(`Direct (${whole(direct.length)}): `), direct.length ? listed(pairs(direct), 5) : "none", "."),
    others.length > 0 && paragraph(strong(othersTitle), listed(pairs(others).slice(0, 5)), "."),
    ofOneDonor.length > 0 && paragraph(strong("Carried by one donor: "), listed(pairs(ofOneDonor), 3), "."),
    paragraph(strong("Best connected: "), listed(hubs.map((node) => [named(node), ` (${node.degree})`])), "."),
    edgeCaveats(networks.flatMap((network) => chosenEdges(network.edges))),
    study.groupby !== null && aside("An edge in one group only is no evidence of a difference."),
  );
}

function moduleCards(colored, comparison) {
  const advice = paragraph("Run tl.modules, and the report shows which genes vary together.");
  if (!colored.flat().length) return card("", "Modules", advice);
  const testedLink = (module) => link("module", { name: module.module }, moduleTitle(module));
  const linkTo = comparison?.moduleSet ? testedLink : (module) => ownModuleLink(module, { named: false });
  return colored.map((modules) => {
    const items = modules.map(({ module, color }) => [swatch(color), linkTo(module)]);
    const others = items.slice(MODULES_LISTED);
    const owner = modules[0]?.module.moduleSet.owner;
    return card(
      "modules",
      [capitalised(counted(modules.length, "module")), owner && ` of ${owner}`],
      bullets(items.slice(0, MODULES_LISTED)),
      others.length > 0 && html("details", {}, html("summary", {}, `${others.length} more`), bullets(others)),
    );
  });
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
