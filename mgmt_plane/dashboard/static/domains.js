// Each controller's load against its capacity, and the facts about the selected satellite.

import { byId, counted, html, number, refill } from "./dom.js";
import { colourOf, icon } from "./marks.js";
import { nameOf, shownStatus, state, update, watch } from "./state.js";

export function startDomains() {
  const input = byId("satellite");
  input.max = state.run.names.length + state.run.sites.length - 1;
  input.oninput = () =>
    update({ selected: input.value && input.validity.valid ? input.valueAsNumber : null });
  byId("capacity").textContent = `predicted, of ${number(state.run.capacity_per_s)}/s`;
  watch(["frame", "selected"], showLoads);
  watch(["frame", "selected", "status"], showFacts);
  watch(["selected"], () => {
    if (document.activeElement !== input || state.selected !== null) input.value = state.selected ?? "";
  });
}

function showLoads() {
  if (!state.frame) return;
  const { domains, assignment } = state.frame;
  const capacityOf = (controller) => state.run.capacity_per_s * (state.run.speeds[controller] ?? 1);
  const widest = Math.max(...domains.flatMap((one) => [capacityOf(one.controller), one.predicted_load_per_s]));
  const isController = domains.some(({ controller }) => controller === state.selected);
  const current = isController ? state.selected : assignment[state.selected];
  const rows = domains.map(({ controller, style, switches, predicted_load_per_s: load }) => {
    const capacity = capacityOf(controller);
    const percent = `${Math.round((100 * load) / capacity)} %`;
    const words = `Controller ${controller}: ${counted(switches, "switch", "switches")}, ${number(load)} requests/s predicted, ${percent} of capacity`;
    const bar = html(
      "span",
      { class: "bar" },
      html("i", { style: `width: ${(100 * load) / widest}%; background: ${colourOf(style)}` }),
      html("b", { style: `left: ${(100 * capacity) / widest}%` }),
    );
    const button = html(
      "button",
      {
        "data-key": style,
        "data-controller": controller,
        "aria-current": controller === current,
        "aria-label": words,
        title: words,
        onclick: () => update({ selected: controller }),
      },
      icon(style),
      html("strong", {}, controller),
      html("small", {}, `${switches} sw`),
      bar,
      load > capacity ? html("span", { class: "alarm" }, `▲ ${percent}`) : html("span", {}, percent),
    );
    return html("li", {}, button);
  });
  refill(byId("domains"), rows);
}

function showFacts() {
  const { frame, selected } = state;
  byId("satellite-name").textContent = nameOf(selected) ?? "click one, or type its id";
  const facts = frame && selected !== null ? factsAbout(frame, selected) : [];
  byId("facts").replaceChildren(
    ...facts.flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, text)]),
  );
}

function factsAbout(frame, satellite) {
  const isSite = satellite >= frame.paths.length;
  if (frame.down.includes(satellite)) return [["State", isSite ? "cut off" : "failed"]];
  const path = frame.paths[satellite] ?? [satellite];
  const facts = isSite ? [] : [["Requests", `${number(frame.requests_per_s[satellite])}/s predicted`]];
  const domain = frame.domains.find(({ controller }) => controller === satellite);
  if (domain) {
    const switches = counted(domain.switches, "switch", "switches");
    facts.push(["Controls", `${switches}, ${number(domain.predicted_load_per_s)}/s predicted`]);
  }
  const listed = (shares, end) =>
    shares.map((share) => `${share[end]} (${Math.round(100 * share.fraction)} %)`).join(", ");
  const helped = frame.shares.filter((share) => share.controller === satellite);
  const helpers = frame.shares.filter((share) => share.switch === satellite);
  if (helped.length) facts.push(["Helps", listed(helped, "switch")]);
  if (helpers.length) facts.push(["Helpers", listed(helpers, "controller")]);
  if (!path.length) facts.push(["Controller", "none in reach"]);
  if (path.length > 1) {
    facts.push(
      ["Control path", path.join(" → ")],
      ["Propagation", `${number(frame.path_ms[satellite])} ms one way`],
    );
  }
  const queue = shownStatus()?.domains.find(({ controller }) => controller === satellite);
  if (queue)
    facts.push(["Measured", `${number(queue.served)} served, ${number(queue.queue_length)} waiting`]);
  return facts;
}
