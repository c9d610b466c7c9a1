// Every view has an address, so that the browser's Back button and bookmarks work.
import { study } from "./data.js";
import { html } from "./dom.js";

export function address(view, parts = {}) {
  const known = Object.entries({ view, ...parts }).filter(([, value]) => value !== null && value !== undefined);
  return `#${new URLSearchParams(known)}`;
}

/** The parts of an address that name a comparison. */
export function placeOf(comparison) {
  return { call: comparison.call.number, within: comparison.within, group: comparison.group };
}

/** What the address names. `subset` and `comparison` are undefined where it leaves them open. */
export function currentRoute() {
  const parts = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const call = study.calls[parts.call] ?? study.calls[0];
  const subset = study.subsets.find((one) => one.within === parts.within);
  const comparison = call?.comparisons.find(
    (one) => one.within === (parts.within ?? null) && one.group === parts.group,
  );
  return { view: "overview", ...parts, call, subset, comparison };
}

export function go(view, parts) {
  location.hash = address(view, parts);
}

export function link(view, parts, ...content) {
  return html("a", { href: address(view, parts) }, content);
}

export const geneLink = (gene, place) => link("gene", { ...place, name: gene }, gene);
