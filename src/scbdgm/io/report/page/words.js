// Numbers, lists and names as the reader sees them.
import { moduleTest, study } from "./data.js";
import { fill, html, span } from "./dom.js";
import { address, link, placeOf } from "./state.js";

export const whole = (number) => number.toLocaleString("en-US");

/** A small number keeps a digit: the effect of an interaction can be per year or per count. */
export function decimal(number, digits = 2) {
  const isSmall = number !== 0 && Math.abs(number) < 0.5 * 10 ** -digits;
  return (isSmall ? number.toPrecision(1) : number.toFixed(digits)).replace("-", "−");
}

const signed = (number, digits = 2) => (number > 0 ? "+" : "") + decimal(number, digits);

/** The effect of a joint test is the distance from its lowest to its highest value, and has no sign. */
export const hasSign = (comparison) => comparison.contrast !== "joint";
export const effect = (number, comparison, digits = 2) => (hasSign(comparison) ? signed : decimal)(number, digits);

export const pValue = (p) => (p >= 0.001 ? p.toPrecision(2) : p > 0 ? p.toExponential(0) : "<1e-300");
export const atFdr = () => `at FDR ${+(100 * study.fdr).toPrecision(6)}%`;
export const counted = (number, noun) => `${number ? whole(number) : "no"} ${noun}${number === 1 ? "" : "s"}`;
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
export const shortened = (name, length) => (name.length <= length ? name : `${name.slice(0, length - 1)}…`);

/** Write "a, b and c", or "a, b and 3 more" with a button for the others. The items may be elements. */
export function listed(items, most = Infinity) {
  if (items.length <= most + 1) return items.map((item, position) => [separator(position, items.length), item]);
  const click = () => fill(list, listed(items)).children[most]?.focus();
  const more = html("button", { class: "more", click }, `${whole(items.length - most)} more`);
  const list = span("", listed([...items.slice(0, most), more]));
  return list;
}

function separator(position, length) {
  if (position === 0) return "";
  return position < length - 1 ? ", " : " and ";
}

export function subsetNoun() {
  return /cell.?type/i.test(study.within) ? "cell type" : "subset";
}

/** What a call's comparisons differ by. */
export function placeNoun(call) {
  if (study.within === null) return call.hasGroups ? "group" : "comparison";
  return call.hasGroups ? "comparison" : subsetNoun();
}

export function placeName({ within, group, call }) {
  return [within, call.hasGroups ? group : null].filter((part) => part !== null).join(": ") || "all cells";
}

export const placeLink = (comparison) => link("comparison", placeOf(comparison), placeName(comparison));

export function comparisonTitle(comparison) {
  return (comparison.within === null ? "" : `${comparison.within}: `) + comparison.question;
}

/** The numbers of donors, or of cells where they are the unit: "8", or "23 and 13". */
export function sampleSizes({ summary, unit, paired, term }) {
  const sides = term || paired ? ["group"] : ["group", "reference"];
  return sides.map((side) => whole(summary[`n_${unit}s_${side}`]));
}

export function sampleSize(comparison) {
  return `${sampleSizes(comparison).join(" against ")} ${comparison.unit}s${comparison.paired ? ", paired" : ""}`;
}

export const technicalTag = (kind) => Boolean(kind) && [" ", span("tag", kind)];

function readable(label) {
  const match = /^(?:HALLMARK|KEGG|REACTOME|GOBP|WP)_(.+)/.exec(label);
  return match ? match[1].replaceAll("_", " ").toLowerCase() : label;
}

/** A module's name, with its technical mark or else its label. `here` is its test in one subset, if there is one. */
export function moduleTitle(module, here = module) {
  const label = module.label && !module.technical && [" ", span("quiet", readable(module.label))];
  return [module.module, label, technicalTag(here.technical || module.technical)];
}

function titleIn(comparison, name) {
  return moduleTitle(comparison.moduleSet.byName.get(name), moduleTest(comparison, name, "activity"));
}

export function moduleLink(name, comparison) {
  return link("module", { ...placeOf(comparison), name }, titleIn(comparison, name));
}

/** A module of one network, or of a test that is not the one shown. Whose it is, is `named`. */
export function ownModuleLink(module, { named = true } = {}) {
  const { number, network, owner } = module.moduleSet;
  const parts = { ...(network && { within: network.subset.within }), set: number, name: module.module };
  return link("module", parts, moduleTitle(module), named && owner && span("quiet", ` of ${owner}`));
}

/** The page of a finding's module, link or gene. */
export function findingAddress(finding) {
  const { module, module_a, module_b, gene, gene_a, comparison } = finding;
  const place = placeOf(comparison);
  if (gene ?? gene_a) return address("gene", { ...place, name: gene ?? gene_a });
  if (module_a) return address("link", { ...place, name: module_a, other: module_b });
  return address("module", { ...place, name: module });
}

export const findingLink = (finding) =>
  html("a", { class: "finding", href: findingAddress(finding) }, finding.sentence);

export function interval({ ci_low, ci_high, comparison }) {
  return ci_low === null ? "" : `${effect(ci_low, comparison)} to ${effect(ci_high, comparison)}`;
}
