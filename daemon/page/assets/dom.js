// Builds elements and formats values. Text only ever becomes text nodes, so a name is never read as markup.

export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  for (const child of children.flat()) if (child || child === 0) node.append(child);
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Leaves unchanged content alone, so that a selection survives and a screen reader does not repeat itself.
export function show(id, ...children) {
  const target = byId(id);
  const fresh = build(target.cloneNode(false), {}, children);
  if (!fresh.isEqualNode(target)) target.replaceChildren(...fresh.childNodes);
}

// A heading that starts with ">" marks a column of numbers, and "_" one that is filled in on paper.
export function table(headings, rows) {
  const classes = headings.map((heading) => ({ ">": "number", _: "blank" })[heading[0]] ?? "");
  const cells = (tag, values) =>
    html("tr", {}, classes.map((name, at) => html(tag, { class: name }, values[at])));
  return html(
    "table",
    {},
    html("thead", {}, cells("th", headings.map((heading) => heading.replace(/^[>_]/, "")))),
    html("tbody", {}, rows.map((row) => cells("td", row))),
  );
}

export const note = (...text) => html("p", { class: "note" }, ...text);

export const equipment = (item) =>
  html("span", { class: "equipment" }, item.name && html("b", {}, item.name, " "), html("code", {}, item.equipment));

export function figure(value, digits = 0, unit = "") {
  if (value === null || value === undefined) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" };
  return value.toLocaleString("en-US", options) + unit;
}

export const percent = (share, digits = 0) => figure(share === null ? null : 100 * share, digits, "%");

export const strength = (voltsPerKm) => figure(voltsPerKm, voltsPerKm < 1 ? 2 : 1, " V/km");

export const utc = (time) => `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;

export function duration(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}
