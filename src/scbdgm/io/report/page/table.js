// A table that sorts, filters and downloads.
//
// A column has a `header`, its `help`, a row's `value`, and optionally how to `show` that value, given the row too.
import { study } from "./data.js";
import { definitions, fill, html, span } from "./dom.js";
import { remember, state } from "./state.js";
import { counted, whole } from "./words.js";

/** `name` tells the table's state from that of others. `withTools`, it filters, downloads and explains itself. */
export function dataTable(name, rows, allColumns, { withTools = false, pageSize = 25, isChosen = () => false } = {}) {
  const columns = allColumns.filter((column) => column && rows.some((row) => !isBlank(column.value(row))));
  const setting = (part) => state[`${name}.${part}`];
  const headers = columns.map(header);
  const body = html("tbody", {});
  const count = span("quiet count");
  const footer = html("p", { class: "quiet" });
  const more = html("button", { click: () => update({ rows: 4 * body.rows.length }) }, "Show more");

  function keptRows() {
    const sortedBy = columns.find((column) => column.header === setting("sort"));
    const kept = matching(rows, columns, setting("filter") ?? "");
    return sortedBy ? kept.sort(inOrderOf(sortedBy, setting("order"))) : kept;
  }

  function update(settings) {
    for (const [part, value] of Object.entries(settings)) remember({ [`${name}.${part}`]: value });
    const kept = keptRows();
    const shown = kept.slice(0, Number(setting("rows")) || pageSize);
    const lines = shown.map((row) => tableRow(row, columns, isChosen(row)));
    fill(body, lines);
    for (const [position, column] of columns.entries()) {
      headers[position].setAttribute("aria-sort", column.header === setting("sort") ? setting("order") : "none");
    }
    fill(count, kept.length < rows.length && `${whole(kept.length)} of `, counted(rows.length, "row"));
    more.hidden = shown.length === kept.length;
    fill(footer, kept.length ? !more.hidden && `The first ${whole(shown.length)} rows.` : "No rows.");
  }

  function header(column) {
    const click = () => {
      const isAscending = setting("sort") === column.header && setting("order") === "ascending";
      update({ sort: column.header, order: isAscending ? "descending" : "ascending" });
    };
    const attributes = { title: column.help, class: column.style };
    return html("th", attributes, html("button", { click }, column.header));
  }

  function tools() {
    const input = (event) => update({ filter: event.target.value || null });
    const label = "Filter rows";
    return html(
      "div",
      { class: "controls" },
      html("input", { type: "search", placeholder: label, "aria-label": label, value: setting("filter"), input }),
      html("button", { click: () => download(`${name}.csv`, asCsv(keptRows().map(asRecord))) }, "Download CSV"),
      count,
    );
  }

  update({});
  const hasTools = withTools && rows.length > 0;
  const table = html("table", { class: "rows" }, html("thead", {}, html("tr", {}, headers)), body);
  return html(
    "div",
    { "data-table": name },
    hasTools && tools(),
    html("div", { class: "scroll" }, table),
    html("div", { class: "controls" }, footer, more),
    hasTools && glossary(columns),
  );
}

function isBlank(value) {
  return value === null || value === undefined || value === "";
}

/** The rows that have every word of the query, in any column. */
function matching(rows, columns, query) {
  const words = query.toLowerCase().split(/\s+/).filter(Boolean);
  if (!words.length) return [...rows];
  return rows.filter((row) => {
    const text = columns.map((column) => column.value(row)).join(" ");
    return words.every((word) => text.toLowerCase().includes(word));
  });
}

function inOrderOf({ value }, order) {
  const direction = order === "descending" ? -1 : 1;
  return (one, other) => {
    const [first, second] = [value(one), value(other)];
    if (isBlank(first) || isBlank(second)) return isBlank(first) - isBlank(second);
    return direction * (typeof first === "number" ? first - second : first.localeCompare(second));
  };
}

function tableRow(row, columns, isChosen) {
  const cells = columns.map(({ value, show = String, style }) =>
    html("td", { class: style }, !isBlank(value(row)) && show(value(row), row)),
  );
  return html("tr", { class: isChosen && "chosen" }, cells);
}

function glossary(columns) {
  const meanings = definitions(columns.filter((column) => column.help).map((column) => [column.header, column.help]));
  return html("details", {}, html("summary", {}, "What the columns mean"), meanings);
}

/** A row as `get` names it: its place, and the columns that were embedded. */
function asRecord(row) {
  const { within = null, group = null } = row.comparison ?? row.network ?? {};
  const place = Object.entries({ within, group: study.groupby && group }).filter(([, name]) => !isBlank(name));
  return Object.fromEntries([...place, ...row.fields.map((field) => [field, row[field]])]);
}

function asCsv(records) {
  const fields = [...new Set(records.flatMap(Object.keys))];
  const lines = [fields, ...records.map((record) => fields.map((field) => record[field]))];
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
