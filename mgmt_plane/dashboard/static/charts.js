// The delays, by the models and as measured, and the costs.

import { byId, html, number } from "./dom.js";
import { lastSlot, seek } from "./player.js";
import { Plot } from "./plot.js";
import { state, watch } from "./state.js";

export function startCharts() {
  const charts = [delayChart("response", "Mean response, ms"), delayChart("queue", "Mean queuing, ms")];
  if (state.run.kind === "emulate" && state.run.emulation.requests === "flows")
    charts.push(chart("Flow set-up, ms", [line("measured", "measured_flow_setup_mean_ms")]));
  if (state.run.target_ms) charts.push(...targetCharts());
  byId("costs").append(html("h2", {}, "Costs", html("small", {}, "predicted, unweighted")));
  charts.push(...state.run.terms.map(costChart));
  watch(["recorded", "liveFrame"], () => {
    for (const { plot, lines } of charts)
      plot.show(
        lines.map((line) => ({ ...line, values: valuesOf(line.name) })),
        lastSlot(),
      );
  });
  watch(["frame", "recorded"], () => {
    if (!state.frame) return;
    for (const { plot, lines } of charts) {
      plot.mark(state.frame.slot);
      for (const { name, readout } of lines) readout.textContent = reading(name);
    }
  });
}

/** The slot in progress has no measurement yet, so the latest one stands in, with its slot. */
function reading(name) {
  const { slot, numbers } = state.frame;
  if (numbers[name] !== null || state.frame !== state.liveFrame || !state.recorded)
    return number(numbers[name]);
  const latest = Math.min(slot, state.recorded - 1);
  return `${number(state.series[name][latest])}${latest < slot ? ` (slot ${latest})` : ""}`;
}

/** The slot in progress has its prediction already. */
function valuesOf(name) {
  const [values, live] = [state.series[name] ?? [], state.liveFrame];
  if (!live || live.slot < values.length) return values;
  return [...values, ...Array(live.slot - values.length).fill(null), live.numbers[name]];
}

function delayChart(delay, title) {
  const predicted = line("predicted", `predicted_${delay}_ms`);
  const target =
    delay === "response" && state.run.target_ms ? [{ ...line("target", "target_ms"), dashed: true }] : [];
  if (state.run.kind !== "emulate") return chart(title, [predicted, ...target]);
  return chart(title, [
    ...target,
    { ...predicted, dashed: true, words: state.run.predicted_by, hint: "Predicted by the model that decides" },
    { ...line("expected", `expected_${delay}_ms`), dashed: true, hint: "Our best model of what was played" },
    line("measured", `measured_${delay}_mean_ms`),
  ]);
}

function targetCharts() {
  const count = chart("Controllers", [{ ...line("predicted", "controller_count"), words: "decided" }]);
  if (state.run.kind !== "emulate") return [count];
  return [
    count,
    chart("Capacity, requests/s", [{ ...line("measured", "learned_capacity_per_s"), words: "learned" }]),
    chart("Busiest controller's utilisation", [line("measured", "measured_peak_utilisation")]),
  ];
}

function chart(title, lines) {
  const plot = new Plot({ axes: true, onSeek: seek });
  const legend = lines.map(({ kind, dashed, readout, words = kind, hint = "" }) =>
    html("span", { class: dashed ? `${kind} dashed` : kind, title: hint }, `${words} `, readout),
  );
  const caption = html("figcaption", {}, title, html("div", { class: "legend" }, ...legend));
  byId("delays").append(html("figure", { class: "card" }, caption, plot.element));
  return { plot, lines };
}

function costChart({ cost, label }) {
  const [plot, one] = [new Plot({ axes: false, onSeek: seek }), line("predicted", `predicted_cost_${cost}`)];
  byId("costs").append(
    html("figure", {}, html("figcaption", {}, label), plot.element, html("span", {}, one.readout)),
  );
  return { plot, lines: [one] };
}

const line = (kind, name) => ({ kind, name, readout: html("strong", { id: name }, "–") });
