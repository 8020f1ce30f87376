// A domain's mark is a colour and a shape, so that it can be told apart without the colour.

import { svg } from "./dom.js";
import { state } from "./state.js";

// Of about equal weight, around the origin, within a radius of 1.35.
const OUTLINES = {
  circle: "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0Z",
  square: "M-.88-.88H.88V.88H-.88Z",
  triangle: "M0-1.3L1.2.85H-1.2Z",
  diamond: "M0-1.28L1.28 0L0 1.28L-1.28 0Z",
  plus: "M-.45-1.2H.45V-.45H1.2V.45H.45V1.2H-.45V.45H-1.2V-.45H-.45Z",
  wedge: "M0 1.3L1.2-.85H-1.2Z",
  star: "M0-1.35L.4-.55L1.28-.42L.65.21L.79 1.09L0 .68L-.79 1.09L-.65.21L-1.28-.42L-.4-.55Z",
};
const PATHS = Object.fromEntries(
  Object.entries(OUTLINES).map(([name, outline]) => [name, new Path2D(outline)]),
);

const shapeOf = (style) => state.run.shapes[style % state.run.shapes.length];

export const colourOf = (style) => state.run.palette[style % state.run.palette.length];

export const icon = (style) =>
  svg(
    "svg",
    { viewBox: "-1.4 -1.4 2.8 2.8", "aria-hidden": true },
    svg("path", { d: OUTLINES[shapeOf(style)], fill: colourOf(style) }),
  );

export function paintMark(pen, [x, y], radius, style) {
  pen.save();
  pen.transform(radius, 0, 0, radius, x, y);
  pen.lineWidth = 2 / radius;
  pen.strokeStyle = "#070b14";
  pen.fillStyle = colourOf(style);
  pen.stroke(PATHS[shapeOf(style)]);
  pen.fill(PATHS[shapeOf(style)]);
  pen.restore();
}
