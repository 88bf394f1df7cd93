// Marks a chart over time with the changes of the history, and with the periods that are left out.

import { svg } from "./dom.js";
import { stretch, when } from "./wording.js";

const APART = 34;
const NARROWEST = 6;

// From 0 to 1. Periods have equal widths, and the time between two of them has none.
function position(time, periods) {
  const at = Date.parse(time);
  const index = periods.findIndex(({ until }) => at <= Date.parse(until));
  if (index < 0) return 1;
  const [since, until] = [Date.parse(periods[index].since), Date.parse(periods[index].until)];
  return (index + Math.max(at - since, 0) / (until - since || 1)) / periods.length;
}

// Changes that are too near for a label each share one.
function clusters(changes) {
  const found = [];
  for (const change of changes) {
    if (found.length && change.x - found.at(-1)[0].x < APART) found.at(-1).push(change);
    else found.push([change]);
  }
  return found;
}

export function drawMarks({ changes, gaps }, periods, across, up) {
  const [first, last] = [Date.parse(periods[0].since), Date.parse(periods.at(-1).until)];
  const toX = (time) => across * position(time, periods);
  function band(gap) {
    const [from, to] = [toX(gap.since), gap.until ? toX(gap.until) : across];
    const width = Math.max(to - from, NARROWEST);
    return svg("rect", { class: "gap", x: (from + to - width) / 2, width, height: up }, svg("title", {}, `Left out ${stretch(gap)}`));
  }
  function pin(group) {
    const label = group.length > 1 ? `${group[0].number}–${group.at(-1).number}` : `${group[0].number}`;
    const width = 11 + 7 * label.length;
    const middle = Math.min(group[0].x, across + 13 - width / 2);
    return svg(
      "g",
      { class: "change" },
      svg("title", {}, group.slice(-10).map(({ number, at, text }) => `${number}. ${when(at)}: ${text}`).join("\n")),
      [...new Set(group.map(({ x }) => Math.round(x)))].map((x) => svg("line", { x1: x, x2: x, y1: -5, y2: up })),
      svg("rect", { x: middle - width / 2, y: -22, width, height: 18, rx: 9 }),
      svg("text", { x: middle, y: -9, "text-anchor": "middle" }, label),
    );
  }
  const placed = changes.filter(({ at }) => Date.parse(at) >= first).map((change) => ({ ...change, x: toX(change.at) }));
  const within = gaps.filter(({ since, until }) => Date.parse(since) <= last && !(Date.parse(until) <= first));
  return [...within.map(band), ...clusters(placed).map(pin)];
}
