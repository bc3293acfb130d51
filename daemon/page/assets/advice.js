// The advisory's panels: steps, before and after, N-1, and history.

import { byId, duration, equipment, figure, html, note, percent, show, strength, table, utc } from "./dom.js";

const CHOICES = { do_nothing: "Do nothing", no_switching: "Best with no switching", plan: "This plan" };
const ORDERS = {
  none_found: "No order was found that keeps every limit between steps. Study the steps before taking them.",
  not_checked: "The states between steps have not been checked.",
};

const caution = (text) => html("p", { class: "caution" }, text);
const danger = (text) => html("b", { class: "danger" }, `▲ ${text}`);
const SOURCES = { field_message: "Field messages", magnetometers: "Magnetometers", neutral_meters: "Neutral meters" };

export function showAdvice(view) {
  const { advice } = view;
  const none = note("There is no advisory yet.");
  show("steps", advice ? steps(advice) : none);
  show("comparison", advice ? comparison(advice) : none.cloneNode(true));
  show("outages", advice?.n1 ? outages(advice.n1) : note("Not checked. On a large grid the check follows the advice, as an update."));
  show("margins", advice?.margins.length ? table(["Limit", "Least margin", "Where"], advice.margins) : note("None to show."));
  showPlaybook(view.playbook);
  byId("sources-panel").hidden = !view.sources.length;
  show("sources", sources(view.sources));
  show("hot-spots", hotSpots(view));
  show("recent", recent(view.recent));
  byId("restore-panel").hidden = !view.to_restore.length;
  show(
    "restore",
    table(
      ["Was advised", "Equipment", ">Change", "Seen at"],
      view.to_restore.map((item) => [item.verb, equipment(item), item.move, utc(item.time)]),
    ),
  );
}

function stepTable(list) {
  const rows = list.map((item, at) => {
    const together = list[at - 1]?.step === item.step;
    const repeats = together && list[at - 1].reason === item.reason;
    return [
      together ? html("span", { class: "note" }, "with") : html("b", { class: "step" }, item.step),
      html("b", {}, item.verb),
      equipment(item),
      [item.move && html("b", { class: "move" }, item.move), item.move && " ", !repeats && item.reason],
    ];
  });
  return table(["Step", "Action", "Equipment", "Reason", "_Done at", "_By"], rows);
}

function steps(advice) {
  const some = advice.steps.length > 0;
  const unsafe = advice.status === "no_safe_plan";
  const harm = some ? "These steps only leave the least harm. " : "";
  const gap = advice.intervention?.gap ?? advice.gap;
  const hidden = advice.remaining_count - advice.remaining.length;
  const released = advice.release.map((item) =>
    html("p", {}, "Afterwards ", equipment(item), ` may return to ${figure(item.from_mw, 1, " MW")}.`),
  );
  return [
    !advice.valid && html("p", { class: "alarm" }, "This advisory is no longer valid. Do not act on it."),
    unsafe && html("p", {}, danger(`No safe plan was found. ${harm}Follow your emergency procedure for what is still at risk.`)),
    html("div", { class: advice.valid ? "" : "void" }, some ? stepTable(advice.steps) : !unsafe && html("p", {}, "No steps to take."), released),
    ...advice.remaining.map((text) => html("p", { class: "remaining" }, danger(`Still broken: ${text}`))),
    hidden > 0 && html("p", {}, danger(`${hidden} more limits are still broken.`)),
    some && ORDERS[advice.order] && caution(ORDERS[advice.order]),
    ...advice.warnings.map(caution),
    ...advice.already_broken.slice(0, 5).map((text) => note(`Already so: ${text}`)),
    advice.already_broken.length > 5 && note(`${advice.already_broken.length - 5} more limits are already broken.`),
    ...advice.notes.map((text) => note(text)),
    note(
      `Advisory ${advice.sequence}, issued ${utc(advice.time)}, valid until ${utc(advice.valid_until)}. `,
      some && !unsafe && gap !== null && `Proven gap to the best plan: ${percent(gap, 1)}. `,
      html("code", {}, advice.id),
    ),
  ];
}

function stress(value) {
  if (!value) return ["–", "no safe plan"];
  if (!value.energised) return ["–", "out of service"];
  const load = `${percent(value.loading)} / ${value.allowed_loading ? percent(value.allowed_loading) : "none"}`;
  return [figure(value.gic_a, 0, " A"), value.at_risk ? danger(load) : load];
}

function comparison(advice) {
  const safe = (choice) => (choice.safe === null ? "not known" : choice.safe ? "yes" : danger("no"));
  const hidden = advice.at_risk - advice.transformers.length;
  return [
    note(`Under the field planned for: ${strength(advice.planned_v_per_km)}`, advice.any_direction && ", in any direction", "."),
    advice.choices.length > 0 &&
      table(
        ["Course", "Safe", ">At risk", ">Load shed", ">Cost"],
        advice.choices.map((choice) => [
          CHOICES[choice.name],
          safe(choice),
          choice.at_risk.length,
          figure(choice.shed_mw, 1, " MW"),
          choice.cost === null ? "–" : `$${figure(choice.cost)}`,
        ]),
      ),
    table(
      ["Transformer", ">GIC before", ">Load / allowed", ">GIC after", ">Load / allowed"],
      advice.transformers.map((item) => [equipment(item), ...stress(item.before), ...stress(item.after)]),
    ),
    note("GIC is effective amps per phase. ▲ is past the heating curve.", hidden > 0 && ` ${hidden} more are at risk.`),
  ];
}

function outages(n1) {
  return [
    html(
      "p",
      {},
      `Solved in AC: ${n1.confirmed_in_ac} of ${n1.outages} branch outages, `,
      `and ${n1.other_confirmed_in_ac} of ${n1.other_outages} losses of a unit or a capacitor bank. `,
      `Findings: ${n1.new} new with this plan, ${n1.total - n1.new} already so.`,
    ),
    n1.new > 0 &&
      table(
        ["Loss of", "New with this plan"],
        n1.findings.map((finding) => [html("code", {}, finding.outage), finding.detail]),
      ),
    n1.new > n1.findings.length && note(`The advisory lists ${n1.new - n1.findings.length} more.`),
  ];
}

function hotSpots(view) {
  const left = (seconds) => (seconds === null ? "not reached" : danger(seconds > 0 ? duration(seconds) : "past it"));
  return [
    view.hot_spots.length
      ? table(
          ["Transformer", ">GIC now", ">Hot spot", ">Limit", ">Time to limit"],
          view.hot_spots.map((spot) => [
            equipment(spot),
            figure(spot.gic_a, 0, " A"),
            figure(spot.temperature_c, 0, " °C"),
            figure(spot.limit_c, 0, " °C"),
            left(spot.seconds_to_limit),
          ]),
        )
      : note("None to show."),
    view.hot_spots.length > 0 && view.inputs.field.quality !== "live" && caution("These rest on an old field."),
    ...view.disagreements.map((meter) =>
      caution([equipment(meter), `: neutral GIC reads ${figure(meter.measured_a, 0, " A")}, against ${figure(meter.modelled_a, 0, " A")} modelled.`, meter.fault && ` The fit finds it ${meter.fault.replace("_", " ")}.`]),
    ),
  ];
}

function sources(list) {
  const detail = ({ stations, fit }) =>
    fit
      ? `${fit.used} of ${fit.meters} meters, ${figure(fit.low_v_per_km, 1)} to ${strength(fit.high_v_per_km)}, ` +
        (fit.bearing_deg === null ? "direction unknown" : `bearing ${figure(fit.bearing_deg, 0, "°")}`) +
        (fit.determined ? "" : ". They do not determine the field, so the strength is on the safe side")
      : stations.join(", ");
  return table(
    ["Source", ">Field", ">Age", "Detail"],
    list.map((item) => [
      [html(item.leading ? "b" : "span", {}, SOURCES[item.source]), item.leading && " (leading)"],
      strength(item.v_per_km),
      item.live ? duration(item.age) : danger(duration(item.age)),
      detail(item),
    ]),
  );
}

// A level that the reader has unfolded stays so when the page refreshes.
function showPlaybook(playbook) {
  byId("playbook-panel").hidden = !playbook;
  if (!playbook) return;
  const unfolded = new Set([...byId("playbook").querySelectorAll("details[open]")].map((node) => node.id));
  const level = (entry) => {
    const id = `playbook-${entry.level}`;
    const title = [html("b", {}, `${entry.level}, ${strength(entry.v_per_km)}: `), entry.safe ? entry.brief : danger(entry.brief)];
    return html(
      "details",
      unfolded.has(id) ? { id, open: "" } : { id },
      html("summary", { class: entry.current ? "" : "void" }, title),
      entry.steps.length > 0 && stepTable(entry.steps),
      note(`Checked ${utc(entry.time)}.`),
    );
  };
  const behind = !playbook.current || playbook.levels.some((entry) => !entry.current);
  show(
    "playbook",
    html("p", { class: playbook.current ? "" : "void" }, html("b", {}, playbook.withstands)),
    playbook.levels.map(level),
    behind && caution("What is struck through was made before the last switching, and has yet to be rechecked."),
    note("These lists are held in reserve. They are not advice to act."),
  );
}

function recent(advisories) {
  if (!advisories.length) return note("None yet.");
  const worthShowing = advisories.filter((item, at) => item.changed || at === 0).slice(0, 8);
  return table(
    [">No.", "Issued", "Phase", "Advice"],
    worthShowing.map((item) => [item.sequence, html("time", {}, utc(item.time)), item.phase, item.headline]),
  );
}
