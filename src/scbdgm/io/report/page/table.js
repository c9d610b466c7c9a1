// A table that sorts, filters and downloads.
//
// A column has a `header`, its `help`, a row's `value`, and optionally how to `show` that value, given the row too.
import { definitions, fill, html, span } from "./dom.js";
import { counted, whole } from "./words.js";

/** With a `name` the table can be filtered and downloaded, and explains its columns. */
export function dataTable(rows, allColumns, { name, pageSize = 25, isChosen = () => false } = {}) {
  const isUsed = (column) => column && rows.some((row) => !isBlank(column.value(row)));
  const columns = allColumns.filter(isUsed);
  const state = { query: "", sortedBy: null, direction: 1, nShown: pageSize };
  const [table, footer] = [html("table", { class: "rows" }), html("p", { class: "quiet" })];

  function update(change) {
    Object.assign(state, change);
    const kept = keptRows(rows, columns, state);
    const body = kept.slice(0, state.nShown).map((row) => tableRow(row, columns, isChosen(row)));
    fill(table, html("thead", {}, html("tr", {}, columns.map(header))), html("tbody", {}, body));
    const more = html("button", { click: () => update({ nShown: 4 * state.nShown }) }, "Show more");
    const isCut = kept.length > state.nShown;
    fill(
      footer,
      isCut ? [`${whole(state.nShown)} of ${counted(kept.length, "row")} `, more] : !kept.length && "No rows.",
    );
  }

  function header(column) {
    const isSorted = state.sortedBy === column;
    const click = () => update({ sortedBy: column, direction: isSorted ? -state.direction : 1 });
    const order = isSorted && (state.direction > 0 ? "ascending" : "descending");
    const attributes = { title: column.help, class: column.isNumber && "number", "aria-sort": order };
    return html("th", attributes, html("button", { click }, column.header));
  }

  function controls() {
    const input = (event) => update({ query: event.target.value.trim().toLowerCase() });
    const click = () => download(`${name}.csv`, asCsv(keptRows(rows, columns, state), columns));
    return html(
      "div",
      { class: "controls" },
      html("input", { type: "search", placeholder: "Filter rows", "aria-label": "Filter rows", input }),
      html("button", { click }, "Download CSV"),
      span("quiet", `${counted(rows.length, "row")}. Click a heading to sort.`),
    );
  }

  update({});
  const hasTools = Boolean(name) && rows.length > 0;
  const scroller = html("div", { class: "scroll" }, table);
  return html("div", { "data-table": name }, hasTools && controls(), scroller, footer, hasTools && glossary(columns));
}

function isBlank(value) {
  return value === null || value === undefined || value === "";
}

function keptRows(rows, columns, { query, sortedBy, direction }) {
  const matches = (row) =>
    columns.some((column) =>
      String(column.value(row) ?? "")
        .toLowerCase()
        .includes(query),
    );
  const kept = query ? rows.filter(matches) : [...rows];
  if (!sortedBy) return kept;
  return kept.sort((one, other) => {
    const [first, second] = [sortedBy.value(one), sortedBy.value(other)];
    if (isBlank(first) || isBlank(second)) return isBlank(first) - isBlank(second);
    return direction * (typeof first === "number" ? first - second : first.localeCompare(second));
  });
}

function tableRow(row, columns, isChosen) {
  const cells = columns.map(({ value, show = String, isNumber }) =>
    html("td", { class: isNumber && "number" }, !isBlank(value(row)) && show(value(row), row)),
  );
  return html("tr", { class: isChosen && "chosen" }, cells);
}

function glossary(columns) {
  const meanings = definitions(columns.filter((column) => column.help).map((column) => [column.header, column.help]));
  return html("details", {}, html("summary", {}, "What the columns mean"), meanings);
}

function asCsv(rows, columns) {
  const lines = [columns.map((column) => column.header), ...rows.map((row) => columns.map((one) => one.value(row)))];
  return lines.map((values) => `${values.map(csvField).join(",")}\n`).join("");
}

/** An apostrophe keeps a spreadsheet from running a name as a formula. */
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  return `"${value.replace(/^(?=\s*[=+\-@])/, "'").replaceAll('"', '""')}"`;
}

function download(name, text) {
  const href = URL.createObjectURL(new Blob(["\uFEFF", text], { type: "text/csv" }));
  html("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
