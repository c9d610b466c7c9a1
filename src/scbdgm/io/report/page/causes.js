// Is a finding only expression, or the mix of cells, or something technical?
import { largestFirst, study } from "./data.js";
import { card, definitions, span } from "./dom.js";
import { decimal, signed, subsetNoun } from "./words.js";

// A module is at home elsewhere if no more than this share of its genes is detected here,
// and it is so many times as active there.
const FOREIGN = { share: 0.5, factor: 3 };
const OLDER_TEST = "Possibly: the test of this earlier release does not rule it out.";

function causeCard(expression, mix, technical) {
  const answers = [
    ["Only expression?", expression],
    ["The mix of cells?", mix],
    ["Technical?", technical],
  ];
  return card("causes", "What could be behind it", definitions(answers));
}

function mixOfStates() {
  if (study.within === null) return "Possibly that of types or states among these cells, which no test here rules out.";
  const apart = `Not that of ${subsetNoun()}s, which are tested apart.`;
  return `${apart} Possibly that of states among these cells, which no test here rules out.`;
}

function technicalAnswer(comparison, doubts, nothing) {
  const found = [...doubts, comparison.caution].filter(Boolean);
  return found.length ? span("doubt", found.join(" ")) : nothing;
}

function doubtOfKind(kind) {
  if (kind === "few cells") return "Possibly: a few cells carry it here, as doublets or stray cells do.";
  return kind && `Possibly: ${kind} genes follow the handling of cells more than their biology.`;
}

const peakActivity = (row) => Math.max(row?.value_group ?? 0, row?.value_reference ?? 0);

/** The activity in the subset where the module is at home, if that is not here. */
export function homeElsewhere({ comparison, module }) {
  const here = comparison.activity.get(module);
  if (here.n_genes > FOREIGN.share * comparison.moduleSet.byName.get(module).n_listed) return null;
  const others = comparison.call.comparisons.filter((one) => one.subset !== comparison.subset);
  const [home] = largestFirst(
    others.map((one) => one.activity.get(module)),
    peakActivity,
  );
  return peakActivity(home) > FOREIGN.factor * peakActivity(here) ? home : null;
}

function doubtOfHome(activity, module) {
  const home = homeElsewhere(activity);
  if (!home) return "";
  const levels = `${decimal(peakActivity(home))} against ${decimal(peakActivity(activity))}`;
  return (
    `Possibly: only ${activity.n_genes} of its ${module.n_listed} genes are detected here, and it is far more ` +
    `active in ${home.comparison.within} (${levels}). Ambient RNA or stray cells could bring it here.`
  );
}

function onlyExpression({ comparison, module, changed, padj }) {
  if (changed) return "No. Its coherence changed, which is measured at equal expression.";
  if (comparison.links.some((row) => row.module_a === module || row.module_b === module))
    return "No. Its link to another module changed too, which is measured at equal expression.";
  if (padj === null) return "Unknown: its activity changed, and its coherence could not be tested.";
  return "Yes, as far as the tests show: its activity changed, and no change in its coherence was found.";
}

export function moduleCauses(comparison, module) {
  const [activity, coherence] = [comparison.activity.get(module.module), comparison.coherence.get(module.module)];
  if (!activity.changed && !coherence.changed) return null;
  const doubts = [doubtOfKind(activity.technical), doubtOfHome(activity, module)];
  const nothing =
    "No sign of it: it is no mitochondrial, ribosomal, haemoglobin or stress module, and not confined to a few cells.";
  return causeCard(onlyExpression(coherence), mixOfStates(), technicalAnswer(comparison, doubts, nothing));
}

export function linkCauses({ comparison, module_a, module_b }) {
  const doubts = new Set([module_a, module_b].map((name) => doubtOfKind(comparison.activity.get(name).technical)));
  const technical = technicalAnswer(comparison, doubts, "No sign of it: neither module is marked as technical.");
  return causeCard("No. A link is measured at equal expression.", mixOfStates(), technical);
}

export function geneCauses({ comparison, technical, expression_change }) {
  const change = `Its own expression changes by ${signed(expression_change)} (log2).`;
  const nothing = "No sign of it: this is no mitochondrial, ribosomal, haemoglobin or stress gene.";
  return causeCard(
    comparison.hasTies ? `No. Its ties are measured at equal expression. ${change}` : `${OLDER_TEST} ${change}`,
    comparison.hasTies
      ? "Unlikely. The test sets aside what whole programs did, as a shift of states moves them."
      : OLDER_TEST,
    technicalAnswer(comparison, [doubtOfKind(technical)], nothing),
  );
}
