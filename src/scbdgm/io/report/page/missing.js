// Why a gene is in no network, and how to include it.
import { study } from "./data.js";
import { card, html, paragraph, strong } from "./dom.js";
import { geneLink } from "./routes.js";
import { similarVariables } from "./search.js";
import { listed, whole } from "./words.js";

// Below this percentage of cells, a gene is unlikely to get an edge.
const RARE_PERCENT = 1;

/** Return the `reason`, with the `percent` of cells that have it; null if it was fitted. */
export function whyMissing(variable, subset) {
  const { genes, percentDetected } = study.variables;
  const percent = percentDetected?.[study.subsets.indexOf(subset)][genes.indexOf(variable)];
  if (!subset.genes.some((row) => row.gene === variable.gene))
    return { percent, reason: whyNotChosen(variable, subset, percent) };
  const reasons = subset.networks.map((network) => network.leftOut.find((row) => row.gene === variable.gene)?.reason);
  if (!reasons.every(Boolean)) return null;
  const reason = `It was chosen, but could not be fitted: ${[...new Set(reasons)].join("; ")}.`;
  return { percent, reason, wasChosen: true };
}

function whyNotChosen({ kind }, subset, percent) {
  const { nChosen, minPercent } = study.variables;
  const ofCells = subset.networks.length > 1 ? "of the cells of the group where it is rarest" : "of the cells";
  const detection = percent === undefined ? "" : ` It is detected in ${percent}% ${ofCells}.`;
  if (kind === "no gene") return "Only genes are chosen by default, and this feature is none.";
  if (nChosen === null) {
    const how = "those given as genes, or else the highly variable ones";
    return `It was not among the ${whole(subset.genes.length)} genes of the fit: ${how}.${detection}`;
  }
  if (kind === "mitochondrial" || kind === "ribosomal")
    return `The choice of genes leaves out ${kind} ones.${detection}`;
  const candidates = `those detected in ${minPercent}% of every group's cells`;
  const rule = `The fit took the ${whole(nChosen)} most variable genes among ${candidates}.`;
  if (percent === undefined) return `${rule} It was not among them.`;
  if (percent < minPercent) return `It is too rare.${detection} ${rule}`;
  return `Other genes vary more.${detection} ${rule}`;
}

export function missingCard(variable, subset, { reason, percent, wasChosen }) {
  const fewCells = percent < RARE_PERCENT && " So rare a gene will have few edges or none.";
  const remedy = wasChosen
    ? paragraph("Naming it will not help. It needs more cells that express it, as from joining groups or subsets.")
    : [
        paragraph("Name it among the genes and fit again, with any other settings that you used.", fewCells),
        html("pre", {}, callThatIncludes(variable, subset)),
        paragraph("The command takes the same genes with --genes."),
      ];
  return [card("of-doubt", "Why it is missing", paragraph(reason)), card("", "How to include it", remedy)];
}

/** Python, whose strings and lists JSON can spell. */
function callThatIncludes(variable, subset) {
  const key = study.variables.key === "bridge" ? null : study.variables.key;
  const keywords = (values) =>
    Object.entries(values)
      .map(([name, value]) => (value === null ? "" : `, ${name}=${JSON.stringify(value)}`))
      .join("");
  return [
    `fitted = bd.get.genes(adata${keywords({ within: subset.within, key })})["gene"].unique()`,
    `genes = [*fitted, ${JSON.stringify(variable.id ?? variable.gene)}]`,
    `bd.tl.bridge(adata, genes${keywords({ ...study.variables.arguments, key_added: key })})`,
  ].join("\n");
}

export function absentGene(name) {
  const { genes } = study.variables;
  const similar = similarVariables(name).map((variable) => geneLink(variable.gene, {}));
  const examples = study.subsets[0].genes.slice(0, 3).map((row) => row.gene);
  const why = paragraph(
    strong(name),
    ` is not among the ${whole(genes.length)} genes of the data, which are named like `,
    listed(examples),
    ".",
  );
  const remedy =
    "Try another symbol for it. If it was filtered out before the fit, start again from counts that have it.";
  return [
    html("h2", {}, name),
    card(
      "of-doubt",
      "Why it is missing",
      why,
      similar.length > 0 && paragraph("Similar names: ", listed(similar, 8), "."),
    ),
    card("", "How to include it", paragraph(remedy)),
  ];
}
