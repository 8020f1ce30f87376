// The operator's buttons of a live run, and what came of pressing one.

import { call } from "./api.js";
import { byId, counted, html, number, refill } from "./dom.js";
import { seek } from "./player.js";
import { shownStatus, state, update, watch } from "./state.js";

const [form, outcome, panel] = [byId("replace"), byId("outcome"), document.querySelector("aside")];
let refresh;
let shown = "";

/** `onActed` fetches what is in force now. */
export function startControls(onActed) {
  refresh = onActed;
  form.elements.solver.append(...state.run.solvers.map((name) => html("option", {}, name)));
  for (const { weight } of state.run.terms) {
    const input = html("input", { name: weight, type: "number", min: 0, step: "any", placeholder: "as now" });
    byId("settings").append(html("label", {}, `Weight of ${weight.replace("_", " ")}`, input));
  }
  form.onsubmit = (event) => {
    event.preventDefault();
    const { solver, controllers, ...weights } = Object.fromEntries(
      [...new FormData(form)].filter(([, text]) => text),
    );
    const preview = event.submitter?.value !== "apply";
    act(preview ? "Preview" : "Re-placement", "replace", {
      solver,
      controllers: controllers && Number(controllers),
      weights: Object.fromEntries(Object.entries(weights).map(([name, text]) => [name, Number(text)])),
      dry_run: preview,
    });
  };
  watch(["status", "frame", "selected"], showButtons);
}

function showButtons() {
  const { status, selected } = state;
  const forSatellite = shownStatus() && selected !== null ? satelliteActions(status, selected) : [];
  const undoing = status ? undoActions(status) : [];
  byId("operate").hidden = !status;
  byId("satellite-actions").hidden = !forSatellite.length;
  // The status comes every second; a button must not be swapped under a finger.
  const wanted = JSON.stringify([forSatellite, undoing]);
  if (wanted === shown) return;
  shown = wanted;
  refill(byId("satellite-actions"), forSatellite.map(button));
  refill(byId("in-force"), undoing.map(button));
}

function satelliteActions({ pinned, drained, controllers, faults }, satellite) {
  if (faults.satellites.includes(satellite)) return [["Restore", "restore", { satellite }]];
  const actions = [...pinned, ...drained].includes(satellite)
    ? [["Release", "release", { satellite }]]
    : [
        ["Pin", "pin", { satellite }],
        ["Drain", "drain", { satellite }],
      ];
  if (controllers.includes(satellite)) actions.push(["Fail controller", "fail", { controller: satellite }]);
  actions.push(["Fail satellite", "fail", { satellite }]);
  for (const link of state.frame.links.filter((ends) => ends.includes(satellite))) {
    actions.push([`Fail link ${link.join("–")}`, "fail", { link }]);
  }
  return actions;
}

const undoActions = ({ pinned, drained, faults }) => [
  ...pinned.map((satellite) => [`Release pinned ${satellite}`, "release", { satellite }]),
  ...drained.map((satellite) => [`Release drained ${satellite}`, "release", { satellite }]),
  ...faults.controllers.map((controller) => [`Restore controller ${controller}`, "restore", { controller }]),
  ...faults.satellites.map((satellite) => [`Restore satellite ${satellite}`, "restore", { satellite }]),
  ...faults.links.map((link) => [`Restore link ${link.join("–")}`, "restore", { link }]),
];

function button([label, route, body]) {
  const [kind, ids] = Object.entries(body)[0];
  const title = `${route[0].toUpperCase()}${route.slice(1)} ${kind} ${[ids].flat().join("–")}`;
  return html("button", { "data-key": label, onclick: () => act(title, route, body) }, label);
}

async function act(title, route, body) {
  if (panel.ariaBusy === "true") return;
  panel.ariaBusy = true;
  const heading = (verdict, attributes = {}) =>
    html("p", attributes, html("strong", {}, `${title}: `), verdict);
  outcome.replaceChildren(heading("working…"));
  try {
    const answer = await call(route, body);
    await refresh();
    seek(Infinity);
    update({ preview: answer.applied ? null : answer });
    const verdict = answer.applied ? `applied in ${number(answer.took_ms)} ms.` : "not applied.";
    outcome.replaceChildren(heading(verdict), ...details(answer));
  } catch (error) {
    outcome.replaceChildren(heading(error.message, { class: "alarm" }));
  } finally {
    panel.ariaBusy = false;
  }
  outcome.scrollIntoView({ block: "nearest" });
  // The pressed button may have given way to its opposite.
  if (document.activeElement === document.body) byId("satellite").focus({ preventScroll: true });
}

function details({ applied, moves, started, retired, warnings, costs_before: before, costs_after: after }) {
  const changes = [`${counted(moves.length, "switch", "switches")} ${applied ? "moved" : "would move"}`];
  if (started.length) changes.push(`new controllers: ${started.join(", ")}`);
  if (retired.length) changes.push(`retired: ${retired.join(", ")}`);
  const row = (tag, ...cells) => html("tr", {}, ...cells.map((cell) => html(tag, {}, cell)));
  const rows = state.run.terms.map(({ cost, label }) =>
    row("td", label, number(before[cost]), number(after[cost])),
  );
  const summary = `Predicted objective ${number(before.objective)} → ${number(after.objective)}`;
  return [
    html("p", {}, `${changes.join("; ")}.`),
    ...warnings.map((text) => html("p", { class: "alarm" }, text)),
    html(
      "details",
      {},
      html("summary", {}, summary),
      html("table", {}, row("th", "predicted", "before", "after"), ...rows),
    ),
  ];
}
