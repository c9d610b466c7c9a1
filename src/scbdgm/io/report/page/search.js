// The search at the top: any gene of the data, and any module by name or label.
import { study } from "./data.js";
import { fill, html } from "./dom.js";
import { address, geneLink, go, link, state } from "./state.js";
import { moduleTitle, ownModuleLink } from "./words.js";

const SUGGESTIONS = 6;
const folded = (text) =>
  (text ?? "")
    .toLowerCase()
    .replace(/[\s_]+/g, " ")
    .trim();

/** The gene with this symbol or id, in this letter case if there is one. */
export function findVariable(name) {
  const { genes } = study.variables;
  const query = folded(name);
  const isAlike = ({ gene, id }) => folded(gene) === query || (id !== null && folded(id) === query);
  return genes.find(({ gene }) => gene === name) ?? genes.find(isAlike);
}

function variablesStartingWith(text) {
  const query = folded(text);
  const found = study.variables.genes.filter(({ gene }) => folded(gene).startsWith(query));
  return found.sort((one, other) => one.gene.length - other.gene.length);
}

/** The genes that share the longest beginning with a name, of three letters at least. */
export function similarVariables(name) {
  for (let length = Math.min(name.length, 20); length >= 3; length--) {
    const found = variablesStartingWith(name.slice(0, length));
    if (found.length) return found;
  }
  return [];
}

/** The modules of the test that is shown, or else those of the networks. */
function moduleSuggestions(text) {
  const matches = ({ module, label }) => folded(`${module} ${label ?? ""}`).includes(folded(text));
  const tested = new Set(study.calls[state.call]?.comparisons.map((one) => one.moduleSet).filter(Boolean));
  const modules = [...(tested.size ? tested : study.moduleSets)].flatMap((moduleSet) => moduleSet.about);
  const testedLink = (module) => link("module", { name: module.module }, moduleTitle(module));
  return modules.filter(matches).map((module) => (tested.size ? testedLink(module) : ownModuleLink(module)));
}

export function startSearch(form) {
  const [input, list] = form.children;

  function suggest() {
    const text = input.value.trim();
    const genes = text ? variablesStartingWith(text).slice(0, SUGGESTIONS) : [];
    const modules = text ? moduleSuggestions(text).slice(0, SUGGESTIONS) : [];
    const items = [...genes.map(({ gene }) => geneLink(gene)), ...modules].map((one) => html("li", {}, one));
    fill(list, items);
    list.hidden = !items.length;
  }

  function submit(event) {
    event.preventDefault();
    const text = input.value.trim();
    // Another gene that only starts alike would pass for the one that was asked for.
    const isGene = findVariable(text) || variablesStartingWith(text).length;
    const [module] = isGene ? [] : moduleSuggestions(text);
    if (text) go(module?.hash ?? address("gene", { name: text }));
    list.hidden = true;
  }

  function followKey(event) {
    const step = { ArrowDown: 1, ArrowUp: -1, Escape: 0 }[event.key];
    if (step === undefined || (step === 0 && list.hidden)) return;
    event.preventDefault();
    if (list.hidden) suggest();
    const stops = [input, ...list.querySelectorAll("a")];
    const next = step && (stops.indexOf(event.target) + step + stops.length) % stops.length;
    stops[next].focus();
    list.hidden ||= step === 0;
  }

  input.addEventListener("input", suggest);
  form.addEventListener("submit", submit);
  form.addEventListener("keydown", followKey);
  list.addEventListener("click", (event) => event.detail || input.focus());
  document.addEventListener("click", (event) => (list.hidden ||= event.target !== input));
  document.addEventListener("focusin", (event) => (list.hidden ||= !form.contains(event.target)));
}
