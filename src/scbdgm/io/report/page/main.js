// Shows the view that the address names.
import { study } from "./data.js";
import { comparisonView } from "./comparison.js";
import { fill } from "./dom.js";
import { geneView } from "./gene.js";
import { linkView, moduleView } from "./module.js";
import { networkView } from "./network.js";
import { overviewView } from "./overview.js";
import { address, currentRoute } from "./routes.js";
import { startSearch } from "./search.js";
import { tablesView } from "./tables.js";

const VIEWS = new Map([
  ["overview", study.calls.length ? overviewView : networkView],
  ["comparison", comparisonView],
  ["module", moduleView],
  ["link", linkView],
  ["gene", geneView],
  ["network", networkView],
  ["tables", tablesView],
]);

function showRoute() {
  const route = currentRoute();
  fill(document.getElementById("view"), VIEWS.get(route.view)?.(route));
  // The warnings and methods are written out, so that they can be read without scripts.
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== route.view;
  for (const tab of document.querySelectorAll("header nav a")) {
    tab.href = address(tab.dataset.view, { call: route.call?.number });
    tab.ariaCurrent = tab.dataset.view === route.view ? "page" : null;
  }
  scrollTo(0, 0);
  document.body.dataset.shown = location.hash;
}

document.querySelector("[data-view=network]").hidden = !study.calls.length;
startSearch(document.getElementById("search"));
addEventListener("hashchange", showRoute);
showRoute();
