// A gene's partners. Both groups' weights are drawn for the same partners, so that only a test marks a difference.
import { changed, findingsFirst, hasGene, largestFirst, otherEnd } from "./data.js";
import { MEANINGS, edgeColumns, geneColumn, networkColumns } from "./columns.js";
import { aside, html, paragraph, span, strong, svg, swatch } from "./dom.js";
import { edgeCaveats, isDirect } from "./evidence.js";
import { networksOf } from "./network.js";
import { address, placeOf } from "./state.js";
import { GREY, linearScale, ticks } from "./scales.js";
import { dataTable } from "./table.js";
import { atFdr, capitalised, counted, pValue, shortened } from "./words.js";

const PARTNER_PLOT = { width: 420, left: 110, right: 330, rowHeight: 17, mostRows: 30 };

export function partners({ variable: { gene }, subset, comparison }, inNetwork) {
  const isPairTested = comparison && !comparison.term && !comparison.genes.find((row) => row.gene === gene).untestable;
  const fitted = fittedPartners(gene, networksOf(subset, comparison));
  const compared = isPairTested && comparedPartners(gene, comparison);
  const title = html("h4", { title: MEANINGS.edge }, "Partners: the genes to which it has an edge");
  const wide = (...content) => html("figure", { class: "wide" }, content);
  const figures = compared
    ? [
        html("figure", {}, title, compared, aside(inNetwork)),
        fitted && wide(html("h4", {}, "Its edges in each group's fit"), fitted),
      ]
    : wide(title, fitted || noPartners(), aside(inNetwork));
  return html("div", { id: "partners" }, figures);
}

function noPartners() {
  return paragraph(`It has no edges ${atFdr()}. That is no proof of independence: more cells give more edges.`);
}

function fittedPartners(gene, networks) {
  const edges = networks.flatMap((network) => network.edges.filter((edge) => hasGene(edge, gene)));
  const columns = [
    geneColumn("Partner", (edge) => otherEnd(edge, gene)),
    networkColumns()[1],
    ...edgeColumns().filter((column) => column.header !== "Correlation"),
  ];
  const caveat = networks.length > 1 && aside("An edge in one group only is no evidence of a difference.");
  return (
    edges.length > 0 && [
      dataTable("partners", largestFirst(edges, isDirect), columns, { pageSize: 10 }),
      edgeCaveats(edges),
      caveat,
    ]
  );
}

function comparedPartners(gene, comparison) {
  const own = comparison.pairs.filter((pair) => hasGene(pair, gene));
  if (!own.length) return null;
  const byWeight = largestFirst(own, (pair) => Math.abs(pair.estimate_group + pair.estimate_reference));
  const pairs = findingsFirst(byWeight).slice(0, PARTNER_PLOT.mostRows);
  const nChanged = changed(own).length;
  const verdict = nChanged ? span("dependence", strong(`${counted(nChanged, "pair")} changed`)) : "No edge differs";
  const key = [
    span("", html("span", { class: "swatch", style: "border: 1px solid" }), comparison.reference),
    span("", swatch("currentColor"), comparison.group),
    pairs.length < own.length && `The first ${pairs.length}; the table of edges has all.`,
  ];
  return [
    paragraph(`${capitalised(counted(own.length, "partner"))} in all. `, verdict, ` ${atFdr()}.`),
    partnerPlot(gene, pairs, comparison),
    html("p", { class: "key quiet" }, key),
  ];
}

function partnerPlot(gene, pairs, comparison) {
  const { width, left, right, rowHeight } = PARTNER_PLOT;
  const x = linearScale([0, ...pairs.flatMap((pair) => [pair.estimate_group, pair.estimate_reference])], left, right);
  const bottom = rowHeight * pairs.length + 4;
  const axis = ticks(x).map((tick) => [
    svg("line", { x1: x(tick), x2: x(tick), y1: 0, y2: bottom, stroke: tick ? "#e9ebee" : GREY }),
    svg("text", { x: x(tick), y: bottom + 14, "text-anchor": "middle" }, String(tick)),
  ]);
  const rows = pairs.map((pair, row) => {
    const [y, name] = [rowHeight * (row + 0.6), otherEnd(pair, gene)];
    const [from, to] = [x(pair.estimate_reference), x(pair.estimate_group)];
    const color = pair.finding ? "var(--dependence)" : "#56606c";
    const label = svg("text", { x: left - 6, y: y + 4, "text-anchor": "end" }, shortened(name, 14));
    return svg(
      "a",
      { href: address("gene", { ...placeOf(comparison), name }), "aria-label": name },
      svg("title", {}, `${name}: adjusted p of the difference ${pValue(pair.padj)}`),
      label,
      svg("line", { x1: from, x2: to, y1: y, y2: y, stroke: pair.finding ? color : GREY }),
      svg("circle", { cx: from, cy: y, r: 4, fill: "white", stroke: color }),
      svg("circle", { cx: to, cy: y, r: 4, fill: color }),
      pair.finding && svg("text", { x: right + 6, y: y + 4, style: `fill: ${color}` }, pair.change),
    );
  });
  const caption = svg(
    "text",
    { x: (left + right) / 2, y: bottom + 29, "text-anchor": "middle" },
    "weight, as refitted for the test",
  );
  return svg("svg", { width, viewBox: `0 0 ${width} ${bottom + 34}` }, axis, rows, caption);
}
