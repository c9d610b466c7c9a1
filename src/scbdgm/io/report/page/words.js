// Numbers, lists and names as the reader sees them.
import { study } from "./data.js";
import { span } from "./dom.js";
import { link, placeOf } from "./routes.js";

export const whole = (number) => number.toLocaleString("en-US");

/** A small number keeps a digit: the effect of an interaction can be per year or per count. */
export function decimal(number, digits = 2) {
  const isSmall = number !== 0 && Math.abs(number) < 0.5 * 10 ** -digits;
  return (isSmall ? number.toPrecision(1) : number.toFixed(digits)).replace("-", "−");
}

export const signed = (number, digits = 2) => (number > 0 ? "+" : "") + decimal(number, digits);
export const pValue = (p) => (p >= 0.001 ? p.toPrecision(2) : p > 0 ? p.toExponential(0) : "<1e-300");
export const atFdr = () => `at FDR ${+(100 * study.fdr).toPrecision(6)}%`;
export const counted = (number, noun) => `${number ? whole(number) : "no"} ${noun}${number === 1 ? "" : "s"}`;
export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
export const shortened = (name, length) => (name.length <= length ? name : `${name.slice(0, length - 1)}…`);

/** Write "a, b and c", or "a, b and 3 more". The items may be elements. */
export function listed(items, most = Infinity) {
  const shown = items.length > most ? [...items.slice(0, most), `${whole(items.length - most)} more`] : items;
  return shown.map((item, position) => [position === 0 ? "" : position < shown.length - 1 ? ", " : " and ", item]);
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
export const contrast = ({ group, reference }) => `${group} against ${reference}`;

export function comparisonTitle(comparison) {
  return (comparison.within === null ? "" : `${comparison.within}: `) + contrast(comparison);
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
  return moduleTitle(comparison.moduleSet.byName.get(name), comparison.activity.get(name));
}

export function moduleLink(name, comparison) {
  return link("module", { ...placeOf(comparison), name }, titleIn(comparison, name));
}

export function twoModulesLink({ module_a, module_b, comparison }) {
  const parts = { ...placeOf(comparison), name: module_a, other: module_b };
  return link("link", parts, titleIn(comparison, module_a), " with ", titleIn(comparison, module_b));
}

export function interval({ ci_low, ci_high }) {
  return ci_low === null ? "" : `${signed(ci_low)} to ${signed(ci_high)}`;
}
