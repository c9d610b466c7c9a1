// The page's one state, which is its address: the view, the place, and whatever the view adds, such as a filter.
//
// The place is the test (`call`), the subset (`within`) and the compared `group`. A link keeps what it does not name.
import { study } from "./data.js";
import { html } from "./dom.js";

// In milliseconds. Browsers refuse an address that changes with every step of a drag.
const SAVING_DELAY = 200;
let savingTimer;
let isFaulty;

export let state = {};

function asHash(parts) {
  const given = Object.entries(parts).filter(([, value]) => value !== null && value !== undefined);
  return `#${new URLSearchParams(given)}`;
}

export function address(view, parts = {}) {
  const { call, within, group } = state;
  return asHash({ view, call, within, group, ...parts });
}

export function placeOf({ call, within, group }) {
  return { call: call.number, within, group: call.hasGroups ? group : null };
}

export const EVERYWHERE = { within: null, group: null };

/** The comparisons, or other rows, that are in a place. A part that is left open takes all. */
export function inPlace(rows, { within, group } = state) {
  return rows.filter((row) => (within ?? row.within) === row.within && (group ?? row.group) === row.group);
}

/** Take the state from the address, and return it with the objects that it names. */
export function readAddress() {
  const parts = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  isFaulty = false;
  state = { view: "overview", call: study.firstCall, ...parts };
  document.body.dataset.shown = location.hash;
  const call = study.calls.find((one) => String(one.number) === String(state.call));
  const subset = study.subsets.find((one) => one.within === (state.within ?? null));
  return { ...state, call, subset, comparisons: inPlace(call?.comparisons ?? []) };
}

/** Change the state of this view, without a new entry in the history. */
export function remember(parts = {}) {
  Object.assign(state, parts);
  clearTimeout(savingTimer);
  savingTimer = setTimeout(save, SAVING_DELAY);
}

/** Keep a part that names nothing out of links. The address stays as it was given. */
export function setAside(parts) {
  Object.assign(state, parts);
  isFaulty = true;
}

export function save() {
  const hasLeft = document.body.dataset.shown !== location.hash;
  if (hasLeft || isFaulty) return;
  history.replaceState({ scrollY }, "", asHash(state));
  document.body.dataset.shown = location.hash;
}

export function go(hash) {
  save();
  location.hash = hash;
}

/** Go to this view with some of its state changed, and stay as far down the page. */
export function change(parts) {
  save();
  history.pushState({ scrollY }, "", asHash({ ...state, ...parts }));
  dispatchEvent(new Event("hashchange"));
}

export function link(view, parts, ...content) {
  return html("a", { href: address(view, parts) }, content);
}

export const geneLink = (gene, place) => link("gene", { ...place, name: gene }, gene);
