// Charts as SVG, drawn at the width that they are shown at so that text keeps its size.

import { number, svg } from "./dom.js";
import { drawMarks } from "./marks.js";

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

// `draw` gets a function from data to pixels within the plot, which clips what it returns. With
// `marks`, x is an axis of periods.
function plot({ width, height, x, y, xName, yName, summary, marks }, draw) {
  const labelWidth = 7 * Math.max(...y.ticks.map((tick) => y.label(tick).length));
  const [left, top] = [labelWidth + (yName ? 30 : 12), marks ? 24 : 8];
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
    marks ? svg("g", { transform: `translate(${left} ${top})` }, drawMarks(marks, x.periods, across, up)) : null,
  );
}

const path = (points, place) => points.map((point) => place(point).map((v) => v.toFixed(1))).join(" ");

export function lineChart(points, width, name) {
  const shown = points.filter(([, value]) => value > 0);
  if (shown.length < 2) return null;
  const values = shown.map(([, value]) => value);
  const x = linearAxis([0, shown.at(-1)[0]], Math.max(width / 90, 2), 0);
  const summary = `${name}: from ${number(values[0])} to ${number(values.at(-1))} over ${shown.at(-1)[0]} rewards`;
  return plot({ width, height: 200, x, y: logAxis(values), xName: "rewards learned", summary }, (place) =>
    svg("polyline", { class: "curve", points: path(shown, place) }),
  );
}

// Periods have about equally many decisions, so each gets the same width.
function periodAxis(periods, width) {
  const [first, last] = [new Date(periods[0].since), new Date(periods.at(-1).until)];
  const [day, clock] = [{ month: "short", day: "numeric" }, { hour: "2-digit", minute: "2-digit", hourCycle: "h23" }];
  const hours = (last - first) / 3.6e6;
  const style = hours > 8760 ? { year: "numeric", month: "short" } : hours > 120 ? day : hours > 20 ? { ...day, ...clock } : hours > 0.3 ? clock : { ...clock, second: "2-digit" };
  const every = Math.ceil(periods.length / Math.max(Math.floor(width / 130), 2));
  const ticks = periods.map((_, index) => index).filter((index) => index % every === 0);
  const label = (index) => new Date(periods[index].since).toLocaleString(undefined, style);
  const name = `${first.toLocaleDateString()} to ${last.toLocaleDateString()}`;
  return { periods, ticks, label, share: (index) => index / periods.length, name: hours > 20 ? name : first.toLocaleDateString() };
}

// `series` has each arm's value in each period.
export function sharesChart(periods, series, width, marks) {
  const x = periodAxis(periods, width);
  const y = { ticks: [0, 0.25, 0.5, 0.75, 1], label: (tick) => `${100 * tick}%`, share: (value) => value };
  const below = (arm, index) => series.slice(0, arm).reduce((sum, shares) => sum + shares[index], 0);
  const edge = (arm) => periods.flatMap((_, index) => [[index, below(arm, index)], [index + 1, below(arm, index)]]);
  return plot({ width, height: 236, x, y, xName: x.name, marks, summary: "Each arm's share of the decisions over time" }, (place) =>
    series.map((_, arm) => svg("polygon", { class: `band c${arm}`, points: path([...edge(arm), ...edge(arm + 1).reverse()], place) })),
  );
}

export function timeChart(periods, series, overall, width, format, marks) {
  const points = (values) => values.map((value, index) => [index + 0.5, value]).filter(([, value]) => value !== null);
  const [x, y] = [periodAxis(periods, width), linearAxis([...series.flat(), ...overall].filter((value) => value !== null), 5)];
  if (format(0).endsWith("%")) y.label = (tick) => `${number(100 * tick, 3)}%`;
  // A line is broken where its arm was hardly chosen.
  const steps = (values, place) =>
    points(values).map((point, k, all) => `${all[k - 1]?.[0] === point[0] - 1 ? "L" : "M"}${path([point], place)}h0`).join("");
  return plot({ width, height: 236, x, y, xName: x.name, marks, summary: "Each arm's mean reward over time" }, (place) => [
    ...series.map((values, arm) => svg("path", { class: `trace c${arm}`, d: steps(values, place) })),
    ...series.flatMap((values, arm) => points(values).map(place).map(([cx, cy]) => svg("circle", { class: `band c${arm}`, cx, cy, r: 2.5 }))),
    svg("polyline", { class: "curve overall", points: path(points(overall), place) }),
  ]);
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

// With `aboutZero`, zero is marked, and an interval that holds it is faint.
export function intervals(items, aboutZero) {
  if (!items.length) return () => null;
  const { share } = linearAxis([...(aboutZero ? [0] : []), ...items.flatMap(({ low, high }) => [low, high])], 2);
  const at = (value) => percent(share(value));
  return ({ estimate, low, high }) =>
    strip(
      aboutZero && svg("line", { class: "zero", x1: at(0), x2: at(0), y1: 0, y2: 14 }),
      svg(
        "g",
        { class: aboutZero && low <= 0 && high >= 0 ? "faint" : "" },
        svg("line", { class: "reach", x1: at(low), x2: at(high), y1: 7, y2: 7 }),
        svg("circle", { class: "mark", cx: at(estimate), cy: 7, r: 3.5 }),
      ),
    );
}
