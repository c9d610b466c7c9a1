// The first screen: the first findings beside one picture. And the findings that are in doubt.
import { findingsIn, statisticsOf } from "./data.js";
import { MEANINGS, placeColumn, proseColumn, sentenceColumn, textColumn } from "./columns.js";
import { agreementNote, moduleEffects } from "./comparison.js";
import { aside, beside, card, html, paragraph, strong } from "./dom.js";
import { heatmap } from "./heatmap.js";
import { notCompared } from "./place.js";
import { inPlace, link } from "./state.js";
import { dataTable } from "./table.js";
import { atFdr, capitalised, counted, findingLink, listed, placeLink, placeNoun, whole } from "./words.js";

const FINDINGS_NAMED = 5;

export function overviewView({ call, comparisons }) {
  if (!comparisons.length) return notCompared(call);
  const findings = findingsIn(comparisons);
  const shown = comparisons.length > 1 ? call : comparisons[0];
  const words = [
    findingsCard(call, findings),
    card(
      "of-dependence",
      "What changed",
      [false, true].map((kind) => kindOfChange(call, comparisons, kind)),
      shown.detectable && aside(shown.detectable),
      agreementNote(shown.agreement),
    ),
    doubtCard(call, comparisons, findings),
  ];
  const statistics = statisticsOf(call, "module");
  if (!statistics.length) return beside(words, null);
  const title = html("h4", {}, `Change in each module's ${statistics[0].name}: ${call.name}`);
  const hint = aside("Click a change for its donors, or a name for its page. Search for your gene at the top.");
  const picture = comparisons.length > 1 ? heatmap(call, comparisons) : moduleEffects(comparisons[0]);
  const terms = [`Module: ${MEANINGS.module}`, ...statistics.map((statistic) => statistic.definition)];
  return beside([words, html("p", { class: "terms" }, terms.join(" "))], [title, hint, picture]);
}

function findingList(tag, findings) {
  const items = findings.map((finding) => {
    const { comparison } = finding;
    const place = comparison.call.comparisons.length > 1 && [strong(placeLink(comparison)), ": "];
    return html("li", {}, place, findingLink(finding));
  });
  return html(tag, {}, items);
}

const ownFindings = (findings) => findings.filter((finding) => !finding.isForeign);

function findingsCard(call, findings) {
  const named = ownFindings(findings).slice(0, FINDINGS_NAMED);
  const all = link("tables", { name: "findings" }, `All ${whole(findings.length)} findings`);
  return card(
    "findings",
    `${capitalised(counted(findings.length, "finding"))} ${atFdr()}`,
    findingList("ol", named),
    findings.length > named.length && paragraph(all, ", large effects first and doubtful ones last."),
    aside(call.design),
  );
}

/** Count the findings of expression, or those of dependence. */
function kindOfChange(call, comparisons, isDependence) {
  const statistics = call.statistics.filter((statistic) => statistic.isDependence === isDependence);
  if (!statistics.length) return null;
  const findings = findingsIn(comparisons).filter((finding) => statistics.includes(finding.statistic));
  const counts = statistics.flatMap(({ name }) => {
    const count = findings.filter((finding) => finding.test === name).length;
    return count ? [link("tables", { name: "findings", test: name }, counted(count, `${name} finding`))] : [];
  });
  const places = new Set(findings.map((finding) => finding.comparison));
  const where = comparisons.length > 1 && ` in ${places.size} of ${counted(comparisons.length, placeNoun(call))}`;
  // Neither kind should be crowded off the first screen by the other.
  const isNamed = findingsIn(comparisons).slice(0, FINDINGS_NAMED).includes(findings[0]);
  const asAWhole = comparisons.filter((one) => isDependence && one.differs && !places.has(one));
  const summary = paragraph(
    isDependence ? [strong("Dependence"), ", or how genes go together: "] : [strong("Expression"), ": "],
    counts.length
      ? [listed(counts), where, "."]
      : "no change found.",
    asAWhole.length > 0 && [" Only the network as a whole differs in ", listed(asAWhole.map(placeLink), 3), "."],
  );
  return [summary, !isNamed && findingList("ul", ownFindings(findings).slice(0, 2))];
}

function doubtCard(call, comparisons, findings) {
  const share = (count) => `${whole(count)} of ${counted(findings.length, "finding")}`;
  const nTechnical = findings.filter((finding) => finding.doubt).length;
  const nCarried = findings.filter((finding) => finding.carried_by).length;
  const nSkipped = inPlace(call.skipped).length;
  const [first] = comparisons;
  const doubts = [
    call.caution,
    first.unit === "cell" && "The test is by cell: it says nothing of a population of donors.",
    first.caveat,
    comparisons.some((one) => one.caution) && "Ambient RNA may differ between the samples.",
    call.otherCells,
    nTechnical > 0 && `${share(nTechnical)} may be technical.`,
    nCarried > 0 && `One donor or a few cells carry ${share(nCarried)}.`,
    nSkipped > 0 && `${capitalised(counted(nSkipped, "comparison"))} could not be made.`,
  ];
  const sentences = doubts.filter(Boolean).map((doubt) => `${doubt} `);
  return card("of-doubt", "Before you trust it", paragraph(sentences, link("warnings", {}, "Read the warnings"), "."));
}

/** It stands above the warnings of the whole study. */
export function warningsView({ call, comparisons }) {
  const doubted = findingsIn(comparisons).filter((finding) => finding.doubt || finding.carried_by);
  if (!doubted.length) return null;
  const columns = [
    sentenceColumn(),
    call.comparisons.length > 1 && placeColumn(call),
    proseColumn("Why it may be technical", "doubt"),
    textColumn("Carried by", "carried_by"),
  ];
  return [
    html("h2", {}, `${capitalised(counted(doubted.length, "finding"))} in doubt`),
    dataTable("doubts", doubted, columns),
  ];
}
