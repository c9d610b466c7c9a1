// The search at the top: any gene of the data, and any module by name or label.
import { study } from "./data.js";
import { fill, html } from "./dom.js";
import { address, currentRoute } from "./routes.js";
import { moduleTitle } from "./words.js";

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

function moduleSuggestions(text, call) {
  const query = folded(text);
  const tested = new Set(call?.comparisons.map((one) => one.moduleSet).filter(Boolean));
  return [...(tested.size ? tested : study.moduleSets)].flatMap((moduleSet) => {
    const parts = tested.size ? { call: call.number } : { set: study.moduleSets.indexOf(moduleSet) };
    const found = moduleSet.about.filter(({ module, label }) => folded(`${module} ${label ?? ""}`).includes(query));
    return found.map((module) =>
      html("a", { href: address("module", { ...parts, name: module.module }) }, moduleTitle(module)),
    );
  });
}

export function startSearch(form) {
  const [input, list] = form.children;
  const geneAddress = (name) => address("gene", { call: currentRoute().call?.number, name });

  function suggest() {
    const text = input.value.trim();
    const genes = text ? variablesStartingWith(text).slice(0, SUGGESTIONS) : [];
    const modules = text ? moduleSuggestions(text, currentRoute().call).slice(0, SUGGESTIONS) : [];
    const links = [...genes.map(({ gene }) => html("a", { href: geneAddress(gene) }, gene)), ...modules];
    fill(
      list,
      links.map((one) => html("li", {}, one)),
    );
    list.hidden = !links.length;
  }

  function submit(event) {
    event.preventDefault();
    const text = input.value.trim();
    // Another gene that only starts alike would pass for the one that was asked for.
    const [module] =
      findVariable(text) || variablesStartingWith(text).length ? [] : moduleSuggestions(text, currentRoute().call);
    if (text) location.hash = module?.hash ?? geneAddress(text);
    list.hidden = true;
  }

  input.addEventListener("input", suggest);
  form.addEventListener("submit", submit);
  document.addEventListener("click", (event) => (list.hidden ||= event.target !== input));
}
