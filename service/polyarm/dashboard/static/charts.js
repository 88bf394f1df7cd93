// Charts as SVG, drawn at the width that they are shown at so that text keeps its size.

import { number, quiet, svg } from "./dom.js";

function linearAxis(values, count, padding = 0.06) {
  let [low, high] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(high - low, 1e-9 * Math.abs(high)) || 1;
  [low, high] = [low - padding * span, Math.max(high + padding * span, low + span / 2)];
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = unit * [1, 2, 5, 10].find((size) => size * unit * count >= (high - low) * 0.999);
  const first = Math.ceil(low / step);
  const ticks = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step || 0);
  const digits = Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1;
  const label = (tick) => number(tick, Math.min(Math.max(digits, 3), 12));
  return { ticks, label, share: (value) => (value - low) / (high - low) };
}

function logAxis(values) {
  const low = Math.floor(Math.log10(Math.min(...values)));
  const high = Math.max(Math.ceil(Math.log10(Math.max(...values))), low + 1);
  const powers = Array.from({ length: high - low + 1 }, (_, i) => low + i);
  const ticks = powers.filter((_, i) => i % Math.ceil(powers.length / 6) === 0).map((p) => 10 ** p);
  return { ticks, label: (tick) => number(tick, 2), share: (v) => (Math.log10(v) - low) / (high - low) };
}

// `draw` gets a function from data to pixels within the plot, which clips what it returns.
function plot({ width, height, x, y, xName, yName, summary }, draw) {
  const labelWidth = 7 * Math.max(...y.ticks.map((tick) => y.label(tick).length));
  const [left, top] = [labelWidth + (yName ? 30 : 12), 8];
  const [across, up] = [Math.max(width - left - 14, 40), height - top - 40];
  const [toX, toY] = [(v) => x.share(v) * across, (v) => (1 - y.share(v)) * up];
  const text = (content, attributes) => svg("text", { "text-anchor": "middle", ...attributes }, content);
  return svg(
    "svg",
    { width: "100%", height, role: "img", "aria-label": summary },
    y.ticks.flatMap((tick) => [
      svg("line", { class: "rule", x1: left, x2: left + across, y1: top + toY(tick), y2: top + toY(tick) }),
      text(y.label(tick), { x: left - 6, y: top + toY(tick) + 4, "text-anchor": "end" }),
    ]),
    x.ticks.flatMap((tick) => [
      svg("line", { class: "rule", x1: left + toX(tick), x2: left + toX(tick), y1: top, y2: top + up }),
      text(x.label(tick), { x: left + toX(tick), y: top + up + 16 }),
    ]),
    text(xName, { x: left + across / 2, y: height - 4 }),
    yName ? text(yName, { transform: `translate(12 ${top + up / 2}) rotate(-90)` }) : null,
    svg("svg", { x: left, y: top, width: across, height: up }, draw(([a, b]) => [toX(a), toY(b)])),
  );
}

const path = (points, place) => points.map((point) => place(point).map((v) => v.toFixed(1))).join(" ");

export function lineChart(points, width, { name, log = false }) {
  const shown = log ? points.filter(([, value]) => value > 0) : points;
  if (shown.length < 2) return quiet("This appears after a few rewards.");
  const values = shown.map(([, value]) => value);
  const x = linearAxis([0, shown.at(-1)[0]], Math.max(width / 90, 2), 0);
  const y = log ? logAxis(values) : linearAxis(values, 5);
  const summary = `${name}: from ${number(values[0])} to ${number(values.at(-1))} over ${shown.at(-1)[0]} rewards`;
  return plot({ width, height: 200, x, y, xName: "rewards learned", summary }, (place) =>
    svg("polyline", { class: "curve", points: path(shown, place) }),
  );
}

// `outlines` are the set at earlier moments and, last, now. The view holds all of them.
export function setChart(outlines, width, xName, yName) {
  const now = outlines.at(-1);
  const along = (corners, axis) => corners.map((corner) => corner[axis]);
  const range = (axis) => `${number(Math.min(...along(now, axis)))} to ${number(Math.max(...along(now, axis)))}`;
  const x = linearAxis(along(outlines.flat(), 0), Math.max(width / 110, 2), 0.1);
  const y = linearAxis(along(outlines.flat(), 1), 6, 0.1);
  const summary = `The set spans ${range(0)} in ${xName}, and ${range(1)} in ${yName}`;
  return plot({ width, height: Math.min(width, 420), x, y, xName, yName, summary }, (place) => [
    ...outlines.map((corners) => svg("polygon", { class: corners === now ? "set" : "earlier", points: path(corners, place) })),
    ...now.map(place).map(([cx, cy]) => svg("circle", { class: "mark", cx, cy, r: 2.5 })),
  ]);
}

const percent = (share) => `${(100 * share).toFixed(2)}%`;
const strip = (...marks) => svg("svg", { width: "100%", height: 14, "aria-hidden": true }, marks);

export function bar(share) {
  return strip(svg("rect", { class: "mark", y: 2, height: 10, rx: 2, width: percent(share) }));
}

export function intervals(weights) {
  const { share } = linearAxis([0, ...weights.flatMap(({ low, high }) => [low, high])], 2);
  const at = (value) => percent(share(value));
  return ({ estimate, low, high }) =>
    strip(
      svg("line", { class: "zero", x1: at(0), x2: at(0), y1: 0, y2: 14 }),
      svg("line", { class: "reach", x1: at(low), x2: at(high), y1: 7, y2: 7 }),
      svg("circle", { class: "mark", cx: at(estimate), cy: 7, r: 3.5 }),
    );
}
