// Polls the daemon and keeps the page honest: whatever is old, or can no longer be checked, says so.

import { showAdvice } from "./advice.js";
import { byId, duration, figure, html, show, strength, utc } from "./dom.js";
import { showMap } from "./map.js";

const POLL_MS = 1000;
const TIME_OUT_MS = 8000;
const STALLED_MS = 15000;
const PHASES = {
  quiet: "● Quiet",
  prepare: "◆ Prepare",
  act: "▲ Act",
  hold: "■ Hold",
  restore: "↺ Restore",
  unknown: "? Unknown",
};
const STORMS = { G0: "none", G1: "minor", G2: "moderate", G3: "strong", G4: "severe", G5: "extreme" };

let grid = null;
let view = null;
let viewAt = 0; // by the browser's steady clock, as its wall clock may disagree with the daemon's
let reached = true;

async function get(address) {
  const reply = await fetch(address, { cache: "no-store", signal: AbortSignal.timeout(TIME_OUT_MS) });
  if (!reply.ok) throw new Error(`${address}: ${reply.status}`);
  return reply.json();
}

async function poll() {
  try {
    const latest = await get("page/view.json");
    if (latest) {
      if (grid?.version !== latest.map.version) grid = await get("page/grid.json");
      if (latest.time !== view?.time) viewAt = performance.now();
      view = latest;
      showAdvice(view);
      showMap(grid, view.map);
    }
    reached = true;
  } catch (error) {
    reached = false;
    console.warn(error);
  }
  setTimeout(poll, POLL_MS);
  showSummary();
}

function alarms(silentMs) {
  const since = view ? ` What is shown dates from ${utc(view.time)}. Do not act on it.` : "";
  if (!reached) return [`Connection to the daemon is lost.${since}`];
  if (!view) return [];
  if (silentMs > STALLED_MS) return [`The daemon answers, but its data has stopped updating.${since}`];
  const { state, field } = view.inputs;
  return [
    !view.broker_up && "The daemon cannot reach Kafka: no data is arriving and no advice is being published.",
    view.broker_up && !view.ready && "The daemon is catching up with Kafka and is not advising yet.",
    field.quality === "stale" && "The field is stale: the storm may be stronger than shown.",
    field.quality === "missing" && "No field has been observed: the storm's strength is unknown.",
    state.quality === "stale" && "SCADA is stale: the grid may differ from what is shown.",
    state.quality === "case_file" && "No SCADA has arrived: the grid is taken from its case file.",
    view.failure && `The last solve failed: ${view.failure}`,
    ...view.notices,
  ].filter(Boolean);
}

function tile(id, name, value, detail, doubtful) {
  return html(
    "div",
    { id, class: doubtful ? "tile doubtful" : "tile" },
    html("dt", {}, name),
    html("dd", {}, html("b", {}, value), html("span", {}, detail)),
  );
}

function tiles(silentMs, lost) {
  const { storm, inputs } = view;
  const level = (name) => (storm?.[name] && !lost ? `${storm[name]} ${STORMS[storm[name]]}` : "Unknown");
  const age = (name, title) => {
    const { age: seconds, quality } = inputs[name];
    const value = seconds === null ? "None" : `${duration(seconds + silentMs / 1000)} old`;
    const doubtful = lost || quality !== "live";
    return tile(`${name}-age`, title, value, lost ? "not known" : quality.replace("_", " "), doubtful);
  };
  const fieldKnown = inputs.field.quality === "live" && !lost;
  return [
    tile(
      "storm-level",
      "Storm expected",
      level("expected"),
      [`observed ${level("observed")}`, storm && storm.kp !== null && `, Kp ${figure(storm.kp, 1)}`, storm?.expected && !storm.complete && "; a feed is missing"],
      lost || !storm?.expected || !storm.complete,
    ),
    tile(
      "field-strength",
      "Field now",
      fieldKnown ? strength(view.field_v_per_km) : "Unknown",
      view.planning_v_per_km !== null && `planning for ${strength(view.planning_v_per_km)}`,
      !fieldKnown,
    ),
    age("field", "Field data"),
    age("state", "SCADA data"),
    age("outlook", "Outlook data"),
  ];
}

function headline(advice, phase, lost) {
  if (lost) return "The page cannot tell how things stand.";
  if (!advice) return "There is no advisory yet.";
  if (!advice.valid) return "The last advisory is no longer valid.";
  return phase === "unknown" ? "Without current data, nothing can be called safe." : advice.headline;
}

function showSummary() {
  const silentMs = performance.now() - viewAt;
  const lost = !reached || (view !== null && silentMs > STALLED_MS);
  const phase = lost || !view ? "unknown" : view.phase;
  document.body.classList.toggle("lost", lost);
  document.title = `${PHASES[phase]} · StormSwitch`;
  byId("verdict").dataset.phase = phase;
  show("phase", PHASES[phase]);
  show("alarms", alarms(silentMs).map((text) => html("p", { class: "alarm" }, text)));
  if (!view) return;

  const { advice } = view;
  const current = advice?.valid && phase !== "unknown";
  byId("synthetic").hidden = !view.synthetic;
  show("grid-name", grid.name);
  show("role", !lost && [view.active ? "Active" : "Standby", view.solving && ", solving"]);
  show("clock", utc(view.time));
  show("headline", headline(advice, phase, lost));
  show(
    "deadline",
    current && advice.decide_by && `Decide by ${utc(advice.decide_by)}. `,
    current && advice.hold_until && `No restoration before ${utc(advice.hold_until)}. `,
    !lost && view.storm?.window && `${view.storm.window.level} from ${utc(view.storm.window.valid_from)} to ${utc(view.storm.window.valid_until)}.`,
  );
  show("tiles", tiles(silentMs, lost));
}

byId("print").addEventListener("click", () => window.print());
setInterval(showSummary, POLL_MS);
poll();
