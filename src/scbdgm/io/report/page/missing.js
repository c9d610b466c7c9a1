// Why a gene is in no network, and how to include it.
import { study } from "./data.js";
import { card, html, paragraph, strong } from "./dom.js";
import { geneLink, link } from "./state.js";
import { similarVariables } from "./search.js";
import { listed, whole } from "./words.js";

// Below this percentage of cells, a gene is unlikely to get an edge.
const RARE_PERCENT = 1;

/** Its `percent` of the cells where it is rarest, and how many groups have it often enough. Empty if unknown. */
function detectionOf(variable, subset) {
  const { genes, detection } = study.variables;
  const own = detection?.[study.subsets.indexOf(subset)];
  const position = genes.indexOf(variable);
  return { percent: own?.percent[position], nGroups: own?.nGroups[position] };
}

/** Return the `reason`, with the `percent` of cells that have it; null if it was fitted. */
export function whyMissing(variable, subset) {
  const { percent } = detectionOf(variable, subset);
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

export function missingCard(variable, subset, { reason, wasChosen }) {
  const { nGroups } = detectionOf(variable, subset);
  const remedy = wasChosen || nGroups === 0 ? cannotBeFitted(variable, subset, wasChosen) : howToFit(variable, subset);
  return [card("of-doubt", "Why it is missing", paragraph(reason)), card("remedy", "How to include it", remedy)];
}

function cannotBeFitted(variable, subset, wasChosen) {
  const cells = `${study.variables.minCells} cells${subset.networks.length > 1 ? " of each group" : ""}`;
  const others = study.subsets.filter((one) => one !== subset && detectionOf(variable, one).nGroups > 0);
  const links = others.map(({ within }) => link("gene", { within, name: variable.gene }, within));
  return paragraph(
    strong("It cannot be fitted here"),
    wasChosen ? "." : `: fewer than ${cells} have it.`,
    " It needs more cells that express it, as from joining groups or subsets.",
    links.length > 0 && [" Enough cells have it in ", listed(links, 6), "."],
  );
}

function howToFit(variable, subset) {
  const { minCells, refit } = study.variables;
  const { percent, nGroups } = detectionOf(variable, subset);
  const key = `${refit.key}_with_${variable.gene.replace(/[^A-Za-z0-9]/g, "_")}`;
  // JSON spells these strings as Python does.
  const added = [
    `include=${JSON.stringify([...refit.included, variable.id ?? variable.gene])}`,
    `key_added=${JSON.stringify(key)}`,
  ];
  const call = `bd.tl.bridge(${[...refit.arguments, ...added].join(", ")})`;
  const limits = [
    nGroups === undefined && `It is fitted only where ${minCells} cells of a group have it. `,
    nGroups < subset.networks.length &&
      `It can be fitted in only ${nGroups} of the ${subset.networks.length} groups here: in the rest, fewer than ` +
        `${minCells} cells have it. `,
    percent < RARE_PERCENT && "So rare a gene will have few edges or none.",
  ];
  return [
    paragraph("This repeats the fit with it, under a new key, and leaves the present results as they are. ", limits),
    html("pre", {}, [...refit.lines, call].join("\n")),
    paragraph(`Then pass key="${key}" to the tests and the report. The command takes the gene with --include.`),
  ];
}

function geneOfRaw(name) {
  const why = paragraph(strong(name), " is only in the AnnData's .raw, and no longer among its genes.");
  const remedy = "Fit the object from before genes were subset or, if .raw holds the counts, adata.raw.to_adata().";
  return missingPage(name, [why], remedy);
}

export function absentGene(name) {
  const { genes, onlyInRaw } = study.variables;
  if (onlyInRaw.some((gene) => gene.toLowerCase() === name.toLowerCase())) return geneOfRaw(name);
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
  return missingPage(name, [why, similar.length > 0 && paragraph("Similar names: ", listed(similar, 8), ".")], remedy);
}

function missingPage(name, why, remedy) {
  return [
    html("h2", {}, name),
    card("of-doubt", "Why it is missing", ...why),
    card("", "How to include it", paragraph(remedy)),
  ];
}
