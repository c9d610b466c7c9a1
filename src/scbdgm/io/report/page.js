// Connects the page's controls to Bokeh's plot and tables. Names only ever become text, never markup.
const byId = (id) => document.getElementById(id);
const { explorer, tables } = JSON.parse(byId("report-data").textContent);
const NAMES_THAT_MAY_COVER = 20; // the best connected genes are named even where that hides another

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Offer names in a menu, and keep the choice if it is still among them.
function offer(menu, names) {
  const chosen = menu.selectedOptions[0]?.textContent;
  menu.replaceChildren(...names.map((name) => new Option(name)));
  menu.selectedIndex = Math.max(names.indexOf(chosen), 0);
  return menu.selectedIndex;
}

async function embed(item, id) {
  const [view] = await Bokeh.embed.embed_item(item, id);
  return view;
}

const view = await embed(explorer.item, "network-plot");
const plot = view.model;
const [links, nodes, names] = ["links", "nodes", "names"].map((name) => plot.document.get_model_by_name(name));
let subset, group, coloring, focus, near, namingIsDue;

const folded = (text) => text.trim().toLowerCase();
const findGene = (genes, text) =>
  genes.includes(text) ? genes.indexOf(text) : genes.findIndex((gene) => folded(gene) === folded(text));
const placed = () => subset.x.map((_, gene) => gene);

function update() {
  const before = subset;
  subset = explorer.subsets[offer(byId("subset"), explorer.subsets.map((one) => one.name ?? ""))];
  group = subset.groups[offer(byId("group"), subset.groups.map((one) => one.name))];
  coloring = group.colorings[offer(byId("coloring"), [...group.colorings.map((one) => one.name), "None"])];
  if (subset !== before) byId("gene-names").replaceChildren(...subset.genes.toSorted().map((gene) => new Option(gene)));

  const earlier = focus;
  focus = findGene(subset.genes, byId("search").value);
  const spokes = group.a.map((_, edge) => edge).filter((edge) => group.a[edge] === focus || group.b[edge] === focus);
  const neighbours = spokes.map((edge) => [group.a[edge] + group.b[edge] - focus, group.weight[edge]]);
  near = focus >= 0 && focus < subset.x.length ? [focus, ...neighbours.map(([gene]) => gene)] : [];
  draw(new Set(spokes));
  describe(neighbours);
  if (near.length && (focus !== earlier || subset !== before)) zoomTo(near);
  else if (subset !== before) zoomTo(placed());
  nameGenes();
}

function draw(spokes) {
  const largest = (values) => subset.groups.flatMap(values).reduce((most, one) => Math.max(most, Math.abs(one)), 1e-9);
  const [heaviest, busiest] = [largest((one) => one.weight), Math.max(largest((one) => one.degree), 6)];
  const shrink = Math.min(Math.max((250 / subset.x.length) ** 0.3, 0.55), 1);
  links.data = {
    x0: group.a.map((gene) => subset.x[gene]), y0: group.a.map((gene) => subset.y[gene]),
    x1: group.b.map((gene) => subset.x[gene]), y1: group.b.map((gene) => subset.y[gene]),
    width: group.weight.map((weight) => 0.7 + (4 * Math.abs(weight)) / heaviest),
    color: group.weight.map((weight) => (weight > 0 ? "#808080" : "#2166ac")),
    alpha: group.weight.map((_, edge) => (near.length ? (spokes.has(edge) ? 1 : 0.06) : 0.75 * shrink ** 3)),
  };
  const ringed = new Set(coloring?.ringed);
  nodes.data = {
    x: subset.x, y: subset.y, gene: subset.genes.slice(0, subset.x.length),
    about: placed().map((gene) => [edgesOf(gene), coloring?.values[gene]].filter(Boolean).join("; ")),
    size: placed().map((gene) => shrink * Math.sqrt(70 + (400 * Math.max(group.degree[gene], 0)) / busiest)),
    color: placed().map((gene) => coloring?.colors[gene] ?? "#e4e4e4"),
    alpha: placed().map((gene) => (group.degree[gene] < 0 || (near.length && !near.includes(gene)) ? 0.18 : 1)),
    ring: placed().map((gene) => (ringed.has(gene) ? 2.2 : 0.5)),
  };
}

function edgesOf(gene) {
  const degree = group.degree[gene];
  return degree < 0 ? "not fitted in this group" : `${degree || "no"} edge${degree === 1 ? "" : "s"}`;
}

function describe(neighbours) {
  byId("network-about").textContent = `Drawn: ${group.about}. ${coloring?.note ?? ""}`;
  byId("network-key").replaceChildren(...(coloring?.key ?? []).map(({ label, color, ring }) => {
    const style = `background: ${color}; border: ${ring ? "2px solid black" : "1px solid #888"}`;
    return element("li", {}, element("span", { className: "swatch", style }), label);
  }));
  const wanted = byId("search").value, about = byId("gene-about");
  if (focus < 0) {
    const others = explorer.subsets.filter((one) => findGene(one.genes, wanted) >= 0).map((one) => one.name);
    const hint = others.length ? ` It is in: ${others.join(", ")}.` : "";
    return about.replaceChildren(...(wanted ? [element("p", {}, `${wanted} is not among these genes.${hint}`)] : []));
  }
  const facts = [edgesOf(focus), ...group.colorings.map((one) => `${one.title}: ${one.values[focus]}`)];
  if (group.colorings.some((one) => one.ringed.includes(focus))) facts.push("Significantly rewired");
  const link = (gene) => element("button", { onclick: () => search(subset.genes[gene]) }, subset.genes[gene]);
  about.replaceChildren(
    element("h3", {}, subset.genes[focus]),
    element("ul", {}, ...facts.map((fact) => element("li", {}, fact))),
    element("ul", {}, ...neighbours.map(([gene, weight]) => element("li", {}, link(gene), ` weight ${weight}`))),
  );
}

function search(text) {
  byId("search").value = text;
  update();
}

// Show these genes with a margin, at one scale across and up.
function zoomTo(genes) {
  const { width, height } = view.frame.bbox;
  const [x, y] = [subset.x, subset.y].map((places) => (genes.length ? genes.map((gene) => places[gene]) : [0]));
  const span = (values) => Math.max(...values) - Math.min(...values);
  const unitsPerPixel = Math.max(span(x) / Math.max(width - 150, 50), span(y) / (height - 50), 1 / 70);
  for (const [range, values, pixels] of [[plot.x_range, x, width], [plot.y_range, y, height]]) {
    const middle = Math.min(...values) + span(values) / 2, half = (unitsPerPixel * pixels) / 2;
    range.setv({ start: middle - half, end: middle + half });
  }
}

// Name the genes in view that have room, the chosen one and its neighbours first, then the best connected.
function nameGenes() {
  namingIsDue = false;
  const { x_scale, y_scale, bbox } = view.frame, named = [];
  const candidates = near.length ? near : placed().sort((one, other) => group.degree[other] - group.degree[one]);
  const boxes = candidates
    .map((gene) => ({ gene, x: x_scale.compute(subset.x[gene]), y: y_scale.compute(subset.y[gene]) }))
    .filter(({ x, y }) => bbox.contains(x, y));
  for (const box of boxes) {
    const { x, y } = box, right = (box.right = x + 16 + 8.5 * subset.genes[box.gene].length);
    const hitsName = named.some((other) => Math.abs(other.y - y) < 17 && other.right > x && right > other.x);
    const hidesGene = () => boxes.some((other) => Math.abs(other.y - y) < 9 && other.x > x && other.x < right);
    if (!hitsName && (named.length < NAMES_THAT_MAY_COVER || !hidesGene())) named.push(box);
  }
  const column = (values) => named.map(({ gene }) => values[gene]);
  const offset = column(nodes.data.size).map((size) => size / 2 + 2);
  names.data = { x: column(subset.x), y: column(subset.y), gene: column(subset.genes), offset };
}

function filterRows(table, name) {
  const wanted = folded(byId("filter").value);
  const texts = Object.values(table.source.data).filter((column) => typeof column[0] === "string");
  const rows = [...Array(table.source.get_length()).keys()];
  const matches = rows.filter((row) => !wanted || texts.some((column) => folded(column[row]).includes(wanted)));
  table.view.filter.indices = matches;
  byId(`matches-${name}`).textContent = wanted ? `Matching: ${matches.length.toLocaleString("en")}.` : "";
}

for (const id of ["subset", "group", "coloring", "search"]) byId(id).addEventListener("input", update);
byId("show-all").addEventListener("click", () => { search(""); zoomTo(placed()); });
nodes.selected.properties.indices.change.connect(() => {
  const [gene] = nodes.selected.indices;
  if (gene !== undefined) search(subset.genes[gene]);
  nodes.selected.setv({ indices: [] }, { silent: true });
});
for (const range of [plot.x_range, plot.y_range]) {
  range.change.connect(() => { namingIsDue ||= setTimeout(nameGenes, 80); });
}
await view.ready;
update();

for (const { item, name } of tables.filter((table) => table.item)) {
  const table = (await embed(item, `table-${name}`)).model;
  byId("filter").addEventListener("input", () => filterRows(table, name));
}
document.body.dataset.ready = "true";
