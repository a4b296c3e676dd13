// Everything on the page is built here, from nodes and never from markup, so that users' text stays text.

export const byId = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function svg(tag, className, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries({ class: className, ...attributes })) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const count = (value) => value.toLocaleString("en");
export const figure = (value) =>
  value === null ? "–" : value && Math.abs(value) < 1e-3 ? value.toExponential(1) : value.toPrecision(3);

export const path = (className, d) => svg("path", className, { d });
export const label = (className, x, y, text) => svg("text", className, { x, y }, text);

/** Replace an element's children only if they differ, so that a selection holds and an alert is read out once. */
export function fill(id, ...children) {
  const node = byId(id), fresh = node.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

/** The linear map from [low, high] onto [from, to]. */
export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

/** Round values in [low, high]: at most about `count` of them. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 1), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough), values = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) values.push(Number((n * step).toPrecision(12)));
  return values;
}
