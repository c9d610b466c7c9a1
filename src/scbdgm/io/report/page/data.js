// The embedded result, and look-ups in it.

async function unpack(base64) {
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const text = await new Response(stream).text();
  return JSON.parse(text, (_, value) => (value?.$columns ? asRows(value.$columns) : value));
}

/** Each row also has the `fields` that it shares with a table of `get`. */
function asRows(columns) {
  const entries = Object.entries(columns);
  const fields = Object.keys(columns);
  const asRow = (_, row) => Object.fromEntries(entries.map(([name, values]) => [name, values[row]]));
  return entries[0][1].map(asRow).map((row) => Object.assign(row, { fields }));
}

/** Replace positions by what they stand for, and let each row know where it is from. */
function connect(study) {
  for (const [number, set] of study.moduleSets.entries()) {
    set.number = number;
    for (const module of set.about) Object.assign(module, { members: [], moduleSet: set });
    set.byName = new Map(set.about.map((module) => [module.module, module]));
    for (const member of set.members) set.byName.get(member.module).members.push(member);
  }
  for (const subset of study.subsets) {
    for (const network of subset.networks) {
      Object.assign(network, { subset, within: subset.within, moduleSet: study.moduleSets[network.moduleSet] });
      for (const row of [...network.edges, ...network.hubs]) row.network = network;
      const owner = [subset.within, study.groupby !== null && network.group].filter(Boolean).join(": ");
      if (network.moduleSet) Object.assign(network.moduleSet, { network, owner });
    }
  }
  for (const [number, call] of study.calls.entries()) {
    call.number = number;
    const groups = new Set([...call.comparisons, ...call.skipped].map((one) => one.group));
    call.hasGroups = !call.comparisons[0].term && groups.size > 1; // a term's ends can differ between subsets
    call.findings = [];
    for (const comparison of call.comparisons) connectComparison(comparison, call, study);
  }
  return study;
}

function connectComparison(comparison, call, study) {
  comparison.call = call;
  comparison.summary = { ...comparison.summary[0], within: comparison.within, comparison };
  comparison.subset = study.subsets.find((subset) => subset.within === comparison.within);
  comparison.moduleSet = study.moduleSets[comparison.moduleSet];
  const found = new Map();
  for (const [row, finding] of comparison.findings.entries()) {
    const statistic = call.statistics.find(({ name }) => name === finding.test);
    Object.assign(finding, comparison.aboutFindings[row], { comparison, statistic, finding });
    call.findings[finding.rank] = finding;
    found.set(`${finding.test} ${finding.feature}`, finding);
  }
  // A row of a getter's table is significant if it has a `finding`.
  const connectRows = (rows, keyOf) =>
    rows.forEach((row) => Object.assign(row, { comparison, finding: found.get(keyOf(row)) }));
  connectRows(comparison.modules, (row) => `${row.test} ${row.module}`);
  connectRows(comparison.links, (row) => `link ${row.module_a} ~ ${row.module_b}`);
  connectRows(comparison.genes, (row) => `gene ${row.gene}`);
  connectRows(comparison.pairs, (row) => `pair ${row.gene_a} ~ ${row.gene_b}`);
  for (const row of comparison.genes) {
    Object.assign(row, { value_group: row.coupling_group, value_reference: row.coupling_reference });
  }
  comparison.testsOfModule = groupBy(comparison.modules, (row) => row.module);
}

export const study = connect(await unpack(document.getElementById("report-data").textContent));

export const changed = (rows) => rows.filter((row) => row.finding);
export const largestFirst = (rows, size) => [...rows].sort((one, other) => size(other) - size(one));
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

/** The rows with a finding, in the order of `get.findings`, and then the others as they were. */
export function findingsFirst(rows) {
  const found = changed(rows).sort((one, other) => one.finding.rank - other.finding.rank);
  return [...found, ...rows.filter((row) => !row.finding)];
}

export const findingsIn = (comparisons) => findingsFirst(comparisons.flatMap((one) => one.findings));
export const statisticsOf = (call, feature) => call.statistics.filter((statistic) => statistic.of === feature);
export const moduleTest = (comparison, name, test) =>
  comparison.testsOfModule.get(name)?.find((row) => row.test === test);
