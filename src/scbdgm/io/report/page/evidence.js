// Tells direct edges from those of the cells' state, wherever edges are shown.
import { groupBy, largestFirst, study } from "./data.js";
import { aside, html, menu, span } from "./dom.js";
import { change, state } from "./state.js";

// None is the red, blue or purple that mean a change.
const STATE_COLORS = ["#009e73", "#e66100", "#00a5c8", "#a08c00", "#e0609f"];
export const EDGE_COLORS = { direct: "#1d232b", other: "#7c8591" };
export const FAINT = 0.35;

// An older result's "direct" only means significant.
export const isDirect = (edge) => study.hasStateTest && edge.evidence === "direct";
export const showsDirectAlone = () => study.hasStateTest && state.evidence === "direct";
export const chosenEdges = (edges) => (showsDirectAlone() ? edges.filter(isDirect) : edges);

export function evidenceMenu() {
  const options = [
    [null, "all edges"],
    ["direct", "direct edges alone"],
  ];
  return study.hasStateTest && menu("Show", options, state.evidence, (evidence) => change({ evidence }));
}

/** Colour the few factors that are behind most of a subset's edges, alike for all its groups. */
export function stateColors(subset) {
  const edges = subset.networks.flatMap((network) => network.edges).filter((edge) => edge.via);
  const commonest = largestFirst([...groupBy(edges, (edge) => edge.via)], ([, own]) => own.length);
  return new Map(commonest.slice(0, STATE_COLORS.length).map(([via], rank) => [via, STATE_COLORS[rank]]));
}

/** The legend of the edges in a `graphPicture`. */
export function evidenceKey(drawn, colors) {
  const entry = (color, opacity, ...text) =>
    span("", html("span", { class: "stroke", style: `background: ${color}; opacity: ${opacity}` }), text);
  const has = (color) => drawn.some((edge) => edge.color === color);
  const states = [...colors].filter(([, color]) => has(color));
  const entries = [
    has(EDGE_COLORS.direct) && entry(EDGE_COLORS.direct, 1, "direct"),
    states.map(([via, color]) => entry(color, FAINT, `state: ${via}`)),
    has(EDGE_COLORS.other) && entry(EDGE_COLORS.other, FAINT, "other"),
    drawn.some((edge) => edge.carriedBy) && span("", "◇ carried by one donor or a few cells"),
  ];
  return study.hasStateTest && html("p", { class: "key quiet", id: "evidence-key" }, entries);
}

/** What a reader of these rows of `get.edges` must know. */
export function edgeCaveats(edges) {
  const sentences = [
    study.hasStateTest &&
      "A direct edge holds given the cells' state; a state edge is explained by it. Neither kind shows regulation.",
    ...new Set(edges.map((edge) => edge.network.subset.stateCaveat)),
    edges.some((edge) => edge.estimate < 0) && study.negativeNote,
  ].filter(Boolean);
  return edges.length > 0 && sentences.length > 0 && aside(sentences.join(" "));
}
