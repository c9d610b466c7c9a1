// Builds elements. A string only ever becomes a text node or an attribute's value, so names stay text.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== null && value !== undefined && value !== false) element.setAttribute(name, value);
  }
  return fill(element, children);
}

/** Replace an element's content. Lists may nest, and what is false, null or undefined is left out. */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) {
    if (child !== null && child !== undefined && child !== false) element.append(child);
  }
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const paragraph = (...content) => html("p", {}, content);
export const aside = (...content) => html("p", { class: "quiet" }, content);
export const heading = (...content) => html("h3", {}, content);
export const strong = (...content) => html("strong", {}, content);
export const span = (style, ...content) => html("span", { class: style }, content);
export const bullets = (items) =>
  html(
    "ul",
    {},
    items.map((item) => html("li", {}, item)),
  );
export const card = (style, title, ...content) => html("div", { class: `card ${style}` }, heading(title), content);
export const swatch = (color) => html("span", { class: "swatch", style: `background: ${color}` });

export function beside(left, right, style = "") {
  return html("div", { class: `beside ${style}` }, html("div", {}, left), html("div", {}, right));
}

export function definitions(entries) {
  return html(
    "dl",
    {},
    entries.map(([term, meaning]) => [html("dt", {}, term), html("dd", {}, meaning)]),
  );
}

/** A labelled menu, or nothing if there is no choice. An option is a value and its name. */
export function menu(label, options, chosen, choose) {
  const items = options.map(([value, name]) => html("option", { selected: value === chosen }, name));
  const change = () => choose(options[select.selectedIndex][0]);
  const select = html("select", { name: label, "aria-label": label, change }, items);
  return options.length > 1 && html("label", {}, `${label} `, select);
}
