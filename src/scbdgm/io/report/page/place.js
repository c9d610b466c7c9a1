// The menus of test, subset and group above every view, and why a place may have nothing to show.
import { study } from "./data.js";
import { card, html, menu, paragraph, span } from "./dom.js";
import { EVERYWHERE, change, inPlace, link, setAside, state } from "./state.js";
import { capitalised, counted, subsetNoun } from "./words.js";

// The other views show one place at a time.
const VIEWS_OF_ALL_PLACES = ["overview", "comparison", "tables", "warnings", "methods"];

const groupsOf = (call) => [...new Set([...call.comparisons, ...call.skipped].map((one) => one.group))].sort();

export function placeMenus(call) {
  const choice = (label, part, names) => {
    const all = VIEWS_OF_ALL_PLACES.includes(state.view) || !state[part] ? [[null, "all"]] : [];
    const options = [...all, ...names.map((name) => [name, name])];
    return menu(label, options, state[part] ?? null, (name) => moveTo(call, { [part]: name }));
  };
  const subsets = study.subsets.map((subset) => subset.within);
  return [
    call && testMenu(call),
    study.within !== null && choice(capitalised(subsetNoun()), "within", subsets),
    call?.hasGroups && choice("Group", "group", groupsOf(call)),
  ];
}

function testMenu(call) {
  const describe = (one) => `${one.name}, by ${one.comparisons[0].unit} (${counted(one.findings.length, "finding")})`;
  const options = study.calls.map((one) => [one, describe(one)]);
  const choose = (other) => {
    const keepsGroup = other.hasGroups && groupsOf(other).includes(state.group);
    moveTo(other, { call: other.number, group: keepsGroup ? state.group : null });
  };
  return menu("Test", options, call, choose) || span("", `Test: ${describe(call)}`);
}

/** Stay on this view, without the part of its state that belongs to the old place. */
function moveTo(call, parts) {
  const place = { ...state, ...parts };
  const isFindings = ["overview", "comparison"].includes(state.view) && call;
  const isOnePlace = Boolean(place.within ?? place.group) && inPlace(call?.comparisons ?? [], place).length <= 1;
  change({
    ...parts,
    ...(isFindings && { view: isOnePlace ? "comparison" : "overview" }),
    ...(place.within !== state.within && { zoom: null }),
    edges: null,
    set: null,
  });
}

export function notice(title, ...why) {
  const back = link("overview", EVERYWHERE, "Go to the first screen");
  return [html("h2", {}, title), card("of-doubt", "Why", paragraph(why), paragraph(back, "."))];
}

/** Say why the address names no place of this report, and clear that part of the state. */
export function unknownPlace({ call, subset, within, group }) {
  if (!call && state.call !== null) {
    setAside({ call: study.firstCall });
    return notice("No such test", "The address names a test that this report does not have.");
  }
  if (within !== undefined && !subset) {
    setAside({ within: null });
    const reason = study.unfitted.find((one) => one.within === within)?.reason;
    return notice(`${within} was not fitted`, reason ?? `This report has no ${subsetNoun()} of that name.`);
  }
  if (group !== undefined && !(call && groupsOf(call).includes(group))) {
    setAside({ group: null });
    return notice(`${group} was not compared`, "This test has no group of that name.");
  }
  return null;
}

/** Why the test has no comparison in a place. */
export function whySkipped(call, place = state) {
  const reasons = inPlace(call?.skipped ?? [], place).map((one) => one.skipped);
  return [...new Set(reasons)].join(" ") || "No test was run there.";
}

export function notCompared(call) {
  const name = [state.within, state.group].filter(Boolean).join(": ");
  return notice(name ? `${name} was not compared` : "Nothing was compared", whySkipped(call));
}
