// The embedded result, and look-ups in it.

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const text = await new Response(stream).text();
  return JSON.parse(text, (_, value) => (value?.$columns ? asRows(value.$columns) : value));
}

function asRows(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, row) => Object.fromEntries(entries.map(([name, values]) => [name, values[row]])));
}

/** Replace positions by what they stand for, and let each row know where it is from. */
function connect(study) {
  for (const set of study.moduleSets) {
    set.byName = new Map(set.about.map((module) => [module.module, Object.assign(module, { members: [] })]));
    for (const member of set.members) set.byName.get(member.module).members.push(member);
  }
  for (const subset of study.subsets) {
    for (const network of subset.networks) {
      Object.assign(network, { subset, moduleSet: study.moduleSets[network.moduleSet] });
      for (const edge of network.edges) edge.network = network;
    }
  }
  for (const [number, call] of study.calls.entries()) {
    call.number = number;
    call.hasGroups = new Set(call.comparisons.map((one) => one.group)).size > 1;
    for (const comparison of call.comparisons) connectComparison(comparison, call, study);
  }
  return study;
}

function connectComparison(comparison, call, study) {
  comparison.call = call;
  comparison.subset = study.subsets.find((subset) => subset.within === comparison.within);
  comparison.moduleSet = study.moduleSets[comparison.moduleSet];
  for (const table of ["modules", "genes", "links", "pairs"]) {
    for (const row of comparison[table]) row.comparison = comparison;
  }
  comparison.activity = byModule(comparison.modules, "activity");
  comparison.coherence = byModule(comparison.modules, "coherence");
}

function byModule(rows, test) {
  return new Map(rows.filter((row) => row.test === test).map((row) => [row.module, row]));
}

export const study = connect(await unpack(document.getElementById("report-data").textContent));

export const changed = (rows) => [...rows].filter((row) => row.changed);
export const largestFirst = (rows, size) => [...rows].sort((one, other) => size(other) - size(one));
export const sizeOfEffect = (row) => Math.abs(row?.delta ?? 0);
export const hasGene = (pair, gene) => pair.gene_a === gene || pair.gene_b === gene;
export const otherEnd = (pair, gene) => (pair.gene_a === gene ? pair.gene_b : pair.gene_a);
export const largest = (numbers) => numbers.reduce((most, number) => Math.max(most, number), -Infinity);
export const smallest = (numbers) => -largest(numbers.map((number) => -number));

export function groupBy(rows, keyOf) {
  const groups = new Map();
  for (const row of rows) {
    const key = keyOf(row);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(row);
  }
  return groups;
}

/** The significant changes in activity that are not technical, the largest first. */
export function activityChanges(comparison) {
  return largestFirst(
    changed(comparison.activity.values()).filter((row) => !row.technical),
    sizeOfEffect,
  );
}

/** Order by effect, since p-values would order by the number of cells. */
export function mostChangedFirst(comparisons) {
  const effects = new Map(comparisons.map((one) => [one, sizeOfEffect(activityChanges(one)[0])]));
  return largestFirst(comparisons, (one) => effects.get(one));
}

/** The modules that a call tested in a subset, or else those of its networks. */
export function moduleSetsOf(subset, call) {
  const tested = call?.comparisons.find((one) => one.subset === subset)?.moduleSet;
  return tested ? [tested] : subset.networks.map((network) => network.moduleSet).filter(Boolean);
}
