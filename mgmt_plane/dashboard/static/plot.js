// A line chart over slots, in SVG. Gaps in a series stay gaps.

import { compact, html, svg } from "./dom.js";

export class Plot {
  element = html("div", { class: "plot" });
  #picture = svg("svg", { "aria-hidden": true });
  #cursor = svg("line", { class: "cursor" });
  #lines = [];
  #last = 0;
  #slot = 0;
  #widthPx = 1;
  #axes;
  #margin;

  constructor({ axes, onSeek }) {
    this.#axes = axes;
    this.#margin = axes
      ? { left: 32, right: 6, top: 9, bottom: 18 }
      : { left: 2, right: 2, top: 3, bottom: 3 };
    this.element.append(this.#picture);
    this.element.onclick = (event) => {
      const share = (event.clientX - this.element.getBoundingClientRect().left - this.#x(0)) / this.#widthPx;
      onSeek(Math.round(Math.min(1, Math.max(0, share)) * this.#last));
    };
    new ResizeObserver(() => this.#draw()).observe(this.element);
  }

  /** Each line is { kind, values, dashed }, with a value for every slot from 0. */
  show(lines, lastSlot) {
    [this.#lines, this.#last] = [lines, lastSlot];
    this.#draw();
  }

  mark(slot) {
    this.#slot = slot;
    for (const end of ["x1", "x2"]) this.#cursor.setAttribute(end, this.#x(slot));
  }

  #x(slot) {
    return this.#margin.left + (this.#widthPx * slot) / Math.max(1, this.#last);
  }

  #draw() {
    const { left, right, top, bottom } = this.#margin;
    this.#widthPx = Math.max(1, this.element.clientWidth - left - right);
    const floorPx = this.element.clientHeight - bottom;
    const most =
      Math.max(0, ...this.#lines.map(({ values }) => values.reduce((a, b) => Math.max(a, b ?? 0), 0))) || 1;
    const step = roundStep(most / (floorPx > 110 ? 4 : 3));
    const ceiling = this.#axes ? Math.ceil(most / step) * step : most;
    const y = (value) => floorPx - ((floorPx - top) * value) / ceiling;
    const parts = this.#axes ? this.#grid(y, step, ceiling) : [];
    const roomy = this.#widthPx / Math.max(1, this.#last) >= 9;
    for (const { kind, values, dashed } of this.#lines) {
      const style = this.#last > this.#widthPx / 2 ? "dense" : dashed ? "dashed" : "";
      parts.push(svg("path", { class: `series ${kind} ${style}`, d: this.#trace(values, y) }));
      if (!roomy || (!this.#axes && this.#last > 0)) continue;
      values.forEach((value, slot) => {
        if (value !== null)
          parts.push(svg("circle", { class: kind, cx: this.#x(slot), cy: y(value), r: 2.5 }));
      });
    }
    this.#cursor.setAttribute("y1", this.#axes ? top : 0);
    this.#cursor.setAttribute("y2", this.#axes ? floorPx : floorPx + bottom);
    this.#picture.replaceChildren(...parts, this.#cursor);
    this.mark(this.#slot);
  }

  #grid(y, step, ceiling) {
    const [parts, { left }] = [[], this.#margin];
    for (let value = 0; value < ceiling + step / 2; value += step) {
      parts.push(
        svg("line", { class: "grid", x1: left, x2: left + this.#widthPx, y1: y(value), y2: y(value) }),
      );
      parts.push(svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, compact(value)));
    }
    const slots = Math.max(1, roundStep(Math.max(1, this.#last) / (this.#widthPx / 50)));
    for (let slot = 0; slot <= this.#last; slot += slots) {
      parts.push(
        svg(
          "text",
          { x: this.#x(slot), y: y(0) + 14, "text-anchor": "middle" },
          slot ? (slot < 1e4 ? slot : compact(slot)) : "slot 0",
        ),
      );
    }
    return parts;
  }

  /** Where slots share a pixel, only their least and greatest values are drawn. */
  #trace(values, y) {
    const stride = Math.max(1, Math.floor(this.#last / this.#widthPx));
    let [path, joined] = ["", false];
    for (let first = 0; first < values.length; first += stride) {
      const known = values.slice(first, first + stride).filter((value) => value !== null);
      const ends = new Set(known.length ? [Math.min(...known), Math.max(...known)] : []);
      for (const value of ends) {
        path += `${joined ? "L" : "M"}${this.#x(first).toFixed(1)} ${y(value).toFixed(1)}`;
        joined = true;
      }
      joined = ends.size > 0;
    }
    return path;
  }
}

/** The next 1, 2 or 5 times a power of ten. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}
