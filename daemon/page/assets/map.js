// The map. A level has its own shape as well as its own colour.

import { byId, figure, html, percent, show, strength, svg } from "./dom.js";

const LEVELS = {
  off: { rank: 0, text: "Out of service", shape: "M-4-4L4 4M-4 4L4-4" },
  clear: { rank: 1, text: "Clear", shape: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0" },
  unknown: { rank: 2, text: "Unknown", shape: "M-4.5-4.5h9v9h-9z" },
  near: { rank: 3, text: "Under 15% margin", shape: "M0-8L8 0L0 8L-8 0z" },
  risk: { rank: 4, text: "Past its curve", shape: "M0-11L10 7H-10z" },
};
const CAPTIONS = {
  now: "Under the field now, as the grid stands.",
  before: "Under the field planned for, if nothing is done.",
  after: "Under the field planned for, once every step is done.",
};
const PADDING = 28;
const LONGEST_ARROW = 34;
const FULL_ARROW_V_PER_KM = 2; // a weaker field draws shorter arrows, so a quiet day looks quiet
const MOST_LABELS = 12;

const map = byId("map");
let grid = null;
let layers = null;
let drawn = "";
let camera = { zoom: 1, x: 0, y: 0 };

export function showMap(outline, latest) {
  [grid, layers] = [outline, latest];
  draw();
}

function projection(width, height) {
  const span = (axis) =>
    grid.sites.reduce(([low, high], site) => [Math.min(low, site[axis]), Math.max(high, site[axis])], [360, -360]);
  const [[south, north], [west, east]] = [span(0), span(1)];
  const squeeze = Math.cos((Math.PI * (south + north)) / 360);
  const fit = Math.min(
    (width - 2 * PADDING) / Math.max((east - west) * squeeze, 0.01),
    (height - 2 * PADDING) / Math.max(north - south, 0.01),
  );
  const scale = fit * camera.zoom;
  const project = ([latitude, longitude]) => [
    width / 2 + camera.x + (longitude - (west + east) / 2) * squeeze * scale,
    height / 2 + camera.y - (latitude - (south + north) / 2) * scale,
  ];
  return { project, pixelsPerKm: scale / 111.2 };
}

function draw() {
  const { width, height } = map.getBoundingClientRect();
  if (!grid || !width) return;
  const chosen = document.querySelector("input[name=layer]:checked").value;
  const layer = chosen === "before" && !layers.before ? "now" : chosen;
  const key = JSON.stringify([layers, layer, camera, width, height]);
  if (key === drawn) return;
  drawn = key;

  const { project, pixelsPerKm } = projection(width, height);
  const points = grid.sites.map(project);
  const peak = Math.max(0, ...layers.arrows.map(([, , north, east]) => Math.hypot(north, east)));
  const sites = worstBySite(layers[layer]);
  const urgent = sites.filter((site) => site.level === "risk" || site.level === "near").reverse();
  const switched = layers.steps.map(([row]) => segment(points, row));
  const obstacles = [...urgent.map((site) => points[site.at]), ...switched.map(middle), ...switched.flat()];
  const label = labeller(width, height, obstacles);
  const small = sites.length > 150 * camera.zoom;
  const stepMarks = layers.steps.map((step) => stepMark(step, points, label));
  const names = urgent
    .filter(({ at }) => points[at][0] > 0 && points[at][0] < width && points[at][1] > 0 && points[at][1] < height)
    .slice(0, MOST_LABELS)
    .map((site) => label(points[site.at], `${site.name} ${figure(site.gic, 0, " A")}`, site.level));
  map.replaceChildren(
    svg("g", {}, layers.arrows.map((arrow) => fieldArrow(arrow, project, Math.max(peak, FULL_ARROW_V_PER_KM)))),
    svg("g", { class: small ? "dense" : "" }, lines(points)),
    svg("g", {}, stepMarks.map(([mark]) => mark)),
    svg("g", {}, sites.map((site) => siteMark(site, points[site.at], small))),
    svg("g", {}, names, stepMarks.map(([, name]) => name)),
    scaleBar(pixelsPerKm, height),
  );
  show(
    "map-caption",
    layers[layer] ? CAPTIONS[layer] : "Margins are unknown: there is no current field or plan to work them out from.",
    " Each site shows its worst transformer. ",
    layers.arrows.length ? `The field now peaks at ${strength(peak)}.` : "There is no current field to draw.",
  );
}

// Best first, so that the worst is drawn on top.
function worstBySite(marks) {
  const sites = new Map();
  const order = (a, b) => LEVELS[a.level].rank - LEVELS[b.level].rank || a.gic - b.gic;
  grid.transformers.forEach(([at, name], row) => {
    const [level, gic, margin] = marks?.[row] ?? ["unknown", null, null];
    const [here, known] = [{ at, name, level, gic, margin }, sites.get(at)];
    const text = `${name}: ${LEVELS[level].text}, ${figure(gic, 0, " A")}, margin ${percent(margin)}`;
    sites.set(at, { ...(known && order(known, here) > 0 ? known : here), all: [...(known?.all ?? []), text] });
  });
  return [...sites.values()].sort(order);
}

const segment = (points, row) => grid.branches[row].map((site) => points[site]);
const middle = ([from, to]) => [(from[0] + to[0]) / 2, (from[1] + to[1]) / 2];
const path = ([from, to]) => `M${from.map((v) => v.toFixed(1))}L${to.map((v) => v.toFixed(1))}`;

function lines(points) {
  const open = new Set(layers.open);
  const paths = { low: "", high: "", out: "" };
  grid.branches.forEach(([from, to], row) => {
    if (from !== to) paths[open.has(row) ? "out" : grid.kv[row] >= 200 ? "high" : "low"] += path(segment(points, row));
  });
  return Object.entries(paths).map(([kind, d]) => svg("path", { class: `line ${kind}`, d }));
}

function stepMark([row, action, step, name], points, label) {
  const [from, to] = segment(points, row);
  const mark =
    grid.branches[row][0] === grid.branches[row][1]
      ? svg("circle", { class: `line to-${action}`, cx: from[0], cy: from[1], r: 14 })
      : svg("path", { class: `line to-${action}`, d: path([from, to]) });
  return [mark, label(middle([from, to]), `${step}: ${action} ${name}`, `to-${action}`)];
}

function siteMark(site, [x, y], small) {
  const scale = small && LEVELS[site.level].rank < LEVELS.near.rank ? 0.45 : 1;
  const attributes = { class: `mark ${site.level}`, d: LEVELS[site.level].shape };
  return svg("path", { ...attributes, transform: `translate(${x} ${y}) scale(${scale})` }, svg("title", {}, site.all.join("\n")));
}

function fieldArrow([latitude, longitude, north, east], project, fullVoltsPerKm) {
  const [x, y] = project([latitude, longitude]);
  const half = Math.max((LONGEST_ARROW * Math.hypot(north, east)) / fullVoltsPerKm / 2, 1);
  if (layers.any_direction) return svg("circle", { class: "field", cx: x, cy: y, r: half / 2 });
  const [bearing, head] = [(Math.atan2(east, north) * 180) / Math.PI, Math.min(half, 5)];
  const d = `M0 ${half}V${-half}m${-head * 0.7} ${head}L0 ${-half}l${head * 0.7} ${head}`;
  return svg("path", { class: "field", d, transform: `translate(${x} ${y}) rotate(${bearing})` });
}

// Puts each label in the nearest free place around its point, clear of `obstacles`, or leaves it out.
function labeller(width, height, obstacles) {
  const taken = obstacles.map(([x, y]) => ({ left: x - 9, right: x + 9, top: y }));
  const offsets = [[13, 0], [13, -18], [13, 18], [30, -34], [30, 34], [60, 0], [50, -52], [50, 52], [70, -70]];
  return ([x, y], text, kind) => {
    const length = 7.4 * text.length;
    for (const [dx, dy] of offsets) {
      for (const side of [1, -1]) {
        const [anchor, top] = [x + side * dx, y + dy];
        const [left, right] = side > 0 ? [anchor, anchor + length] : [anchor - length, anchor];
        const inside = left > 0 && right < width && top > 10 && top < height - 10;
        const clashes = (box) => Math.abs(box.top - top) < 16 && left < box.right && right > box.left;
        if (!inside || taken.some(clashes)) continue;
        taken.push({ left, right, top });
        const place = { x: anchor, y: top + 4, "text-anchor": side > 0 ? "start" : "end" };
        return svg(
          "g",
          {},
          dy !== 0 || dx > 13 ? svg("path", { class: "leader", d: path([[x, y], [anchor, top]]) }) : null,
          svg("text", { class: `label ${kind}`, ...place }, text),
        );
      }
    }
    return null;
  };
}

function scaleBar(pixelsPerKm, height) {
  const km = [1000, 500, 200, 100, 50, 20, 10, 5, 2].find((length) => length * pixelsPerKm < 130) ?? 1;
  return svg(
    "g",
    { class: "scale", transform: `translate(12 ${height - 12})` },
    svg("path", { d: `M0-4V0H${km * pixelsPerKm}V-4` }),
    svg("text", { x: 4, y: -6 }, `${km} km  ↑ N`),
  );
}

function legendEntry(kind, d, text) {
  return html("li", {}, svg("svg", { viewBox: "-14 -12 28 24", "aria-hidden": true }, svg("path", { class: kind, d })), text);
}

function zoomBy(factor, [x, y] = [0, 0]) {
  const zoom = Math.min(Math.max(camera.zoom * factor, 1), 200);
  const change = zoom / camera.zoom;
  camera = zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: x + (camera.x - x) * change, y: y + (camera.y - y) * change };
  draw();
}

show(
  "legend",
  ["risk", "near", "clear", "unknown", "off"].map((level) => legendEntry(`mark ${level}`, LEVELS[level].shape, LEVELS[level].text)),
  legendEntry("line to-open", "M-14 0H14", "To open"),
  legendEntry("line to-close", "M-14 0H14", "To close"),
  legendEntry("line out", "M-14 0H14", "Open now"),
  legendEntry("field", "M-10 0H10m-5-4l5 4l-5 4", "Field"),
);
byId("layers").addEventListener("change", draw);
byId("zoom").addEventListener("click", ({ target }) => target.dataset.zoom && zoomBy(Number(target.dataset.zoom)));
map.addEventListener("dblclick", (event) => {
  const box = map.getBoundingClientRect();
  zoomBy(2, [event.clientX - box.left - box.width / 2, event.clientY - box.top - box.height / 2]);
});
map.addEventListener("pointermove", (event) => {
  if (event.buttons !== 1 || camera.zoom === 1) return;
  camera = { ...camera, x: camera.x + event.movementX, y: camera.y + event.movementY };
  requestAnimationFrame(draw);
});
new ResizeObserver(draw).observe(map);
