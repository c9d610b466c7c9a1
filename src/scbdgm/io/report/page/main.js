// Shows the view that the address names.
import { study } from "./data.js";
import { comparisonView } from "./comparison.js";
import { fill } from "./dom.js";
import { geneView } from "./gene.js";
import { linkView, moduleView } from "./module.js";
import { networkView } from "./network.js";
import { overviewView, warningsView } from "./overview.js";
import { notice, placeMenus, unknownPlace } from "./place.js";
import { startSearch } from "./search.js";
import { EVERYWHERE, address, readAddress, remember, save, state } from "./state.js";
import { tablesView } from "./tables.js";

const VIEWS = new Map([
  ["overview", study.calls.length ? overviewView : networkView],
  ["comparison", comparisonView],
  ["module", moduleView],
  ["link", linkView],
  ["gene", geneView],
  ["network", networkView],
  ["tables", tablesView],
  ["warnings", warningsView],
  ["methods", () => null],
  ...(document.getElementById("replication") ? [["replication", () => null]] : []),
]);

const unknownView = ({ view }) => notice("No such view", `This report has no view that is called ${view}.`);

function show() {
  const focusedMenu = document.activeElement.closest("select")?.name;
  const route = readAddress();
  // A view that needs one place settles on it, so the frame comes after the view.
  fill(document.getElementById("view"), unknownPlace(route) ?? (VIEWS.get(route.view) ?? unknownView)(route));
  showFrame(study.calls[state.call]);
  document.querySelector(`select[name="${CSS.escape(focusedMenu)}"]`)?.focus({ preventScroll: true });
  scrollTo(0, history.state?.scrollY ?? 0);
}

function showFrame(call) {
  fill(document.getElementById("place"), placeMenus(call));
  // The warnings and methods are written out, so that they can be read without scripts.
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== state.view;
  for (const tab of document.querySelectorAll("header nav a")) {
    const { view } = tab.dataset;
    tab.href = address(view, view === "overview" && call ? EVERYWHERE : {});
    if (view === state.view) tab.setAttribute("aria-current", "page");
    else tab.removeAttribute("aria-current");
  }
  const title = call?.title ?? study.title;
  fill(document.querySelector("h1"), title);
  const subject = document.querySelector("#view h2, section:not([hidden]) h2")?.textContent;
  const parts = [subject];
  for (const part of [state.within, state.group, title, call?.name]) {
    if (part && !parts.join().includes(part)) parts.push(part);
  }
  document.title = parts.filter(Boolean).join(" · ");
}

history.scrollRestoration = "manual";
document.querySelector("[data-view=network]").hidden = !study.calls.length;
startSearch(document.getElementById("search"));
addEventListener("hashchange", show);
addEventListener("scroll", () => remember());
// Before a link is followed, so that Back returns to the latest state.
addEventListener("click", (event) => event.target.closest("a") && save(), { capture: true });
show();
