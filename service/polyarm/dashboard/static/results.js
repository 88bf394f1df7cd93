// The answer: the verdict, the lift, the arms, how they fared over time, and who gets what.

import { bar, intervals, sharesChart, timeChart } from "./charts.js";
import { action, figures, html, name, number, percent, quiet, table } from "./dom.js";
import { shippedArm } from "./steering.js";
import { standing } from "./traffic.js";
import { part } from "./wording.js";

const COLOURS = 8;
const MOST_ARMS = 100;
const MOST_FEATURES = 12;

export const formatOf = (results) => (value) => (results.as_rates ? percent(value) : number(value, 3));

// A difference of rates is in percentage points.
export const gapOf = (results) => (value) => `${value > 0 ? "+" : ""}${formatOf(results)(value).replace("%", "")}`;

// An arm keeps its colour while the order of the arms changes.
function chartedArms({ periods }) {
  const ids = (periods[0]?.arms ?? []).slice(0, COLOURS).map(({ id }) => id);
  return ids.sort();
}

const swatch = (index) => html("span", { class: `swatch c${index}`, "aria-hidden": true });

function outlook({ decisions, too_close }) {
  return too_close ? ["To a winner", "Too close to matter", "any of the best will do"] : ["To a winner", decisions > 1e9 ? "over a billion" : `about ${number(decisions)}`, "more decisions, at this split"];
}

// The highest of a metric, such as a cost, need not be an arm to ship.
function nextStep({ winner, outlook }, settings, metric) {
  const shipped = shippedArm(settings);
  if (shipped !== undefined) {
    const who = settings.holdout > 0 ? `every decision outside the holdout of ${part(settings.holdout)}` : "every decision";
    return html("p", { class: "next shipped" }, name(shipped), ` is shipped: it gets ${who}.`);
  }
  if (metric) return null;
  if (winner !== null) return html("p", { class: "next" }, Object.assign(action("Ship the winner", "ship", winner), { className: "primary" }));
  const canSearch = outlook && !outlook.too_close && settings.goal === "earn" && settings.policy === "auto";
  return canSearch && html("p", { class: "next" }, action("Find a winner sooner", "goal"));
}

export function verdict(results, settings, metric) {
  const [amount, signed, { lift }] = [formatOf(results), gapOf(results), results];
  const shown = [
    results.winner !== null && [metric ? `Highest ${metric}` : "Best arm", name(results.winner)],
    results.outlook && outlook(results.outlook),
    lift && [
      `Lift over ${lift.against === "baseline" ? "the baseline" : "a uniform split"}${lift.arm === null ? "" : ` (${lift.arm})`}`,
      `${signed(lift.estimate)}${results.as_rates ? " points" : ""}`,
      `${signed(lift.low)} to ${signed(lift.high)}${lift.clear ? "" : ", not yet clear"}`,
    ],
    results.observed !== null && [`Mean ${metric || "reward"}`, amount(results.observed)],
    results.decisions > 0 && ["Decisions", number(results.decisions), results.pending > 0 && `${number(results.pending)} waiting`],
  ];
  return [html("p", { class: "verdict" }, results.verdict), results.decisions > 0 && figures(shown.filter(Boolean)), nextStep(results, settings, metric)];
}

function armTable(results, arms, label, settings = {}) {
  const [amount, colours] = [formatOf(results), chartedArms(results)];
  const known = arms.filter(({ mean }) => mean !== null).map((arm) => ({ ...arm, estimate: arm.mean }));
  const strip = intervals(known, false);
  const mean = (arm) => arm.mean === null ? "–" : [amount(arm.mean), html("div", { class: "quiet" }, `${amount(arm.low)} to ${amount(arm.high)}`)];
  const [signed, against] = [gapOf(results), arms.find((arm) => arm.difference)?.difference.against];
  const difference = ({ id, difference: gap }) =>
    gap ? [signed(gap.estimate), html("div", { class: "quiet" }, `${signed(gap.low)} to ${signed(gap.high)}`)] : id === against ? "baseline" : "–";
  const chance = (value) => (value === null ? "–" : value > 0.991 ? ">99%" : value < 0.01 ? "<1%" : `${Math.round(100 * value)}%`);
  const columns = [
    ["Arm", "name", ({ id }) => [colours.includes(id) && swatch(colours.indexOf(id)), name(id), " ", standing(settings, id)]],
    known.length > 0 && ["Mean", "number", mean],
    known.length > 0 && ["", "wide optional", (arm) => arm.mean !== null && strip({ ...arm, estimate: arm.mean })],
    against !== undefined && [[results.as_rates ? "Points over " : "Over ", name(against)], "number", difference],
    arms.some((arm) => arm.chance_best !== null) && ["Chance best", "number", (arm) => chance(arm.chance_best)],
    known.length < arms.length && ["As observed", "number", (arm) => amount(arm.observed)],
    ["Decisions", "number", (arm) => number(arm.decisions)],
    results.pending > 0 && ["Waiting", "number optional", (arm) => number(arm.pending)],
  ];
  return table(label, columns.filter(Boolean), arms.slice(0, MOST_ARMS));
}

export function arms(results, settings) {
  const more = results.arms.length > MOST_ARMS && quiet(`These are the first ${MOST_ARMS}. The API has the rest.`);
  return results.arms.length > 0 && [armTable(results, results.arms, "Arms", settings), more];
}

function series(results, valueOf) {
  return chartedArms(results).map((id) => results.periods.map((period) => valueOf(period.arms.find((arm) => arm.id === id))));
}

function legend(results, values) {
  const item = (id, index) => values[index].some((value) => value !== null) && html("li", {}, swatch(index), name(id));
  return html("ul", { class: "legend" }, chartedArms(results).map(item));
}

export function shares(results, width, marks) {
  if (results.periods.length < 2) return null;
  const values = series(results, (arm) => arm.share);
  const rest = results.arms.length > COLOURS && quiet("The blank part went to the other arms.");
  return [sharesChart(results.periods, values, width, marks), legend(results, values), rest];
}

export function rewards(results, width, marks) {
  // A mean of a handful of decisions would only be noise.
  const values = series(results, (arm) => (arm.decisions >= 30 ? arm.observed : null));
  const overall = results.periods.map((period) => period.observed);
  if (overall.filter((value) => value !== null).length < 2) return null;
  return [timeChart(results.periods, values, overall, width, formatOf(results), marks), legend(results, values)];
}

export function segments(results, isSplit) {
  const one = (segment) => {
    const title = `${segment.feature} is ${segment.value}`;
    const best = segment.winner !== null ? `${segment.winner} is best` : segment.leader !== null ? `${segment.leader} leads` : "unclear";
    const heading = html("h3", {}, name(title), html("span", { class: "quiet" }, " · ", name(best)));
    return html("div", {}, heading, armTable(results, segment.arms.slice(0, 5), title));
  };
  if (results.segments.length > 0) return html("div", { class: "grid" }, results.segments.map(one));
  return (results.features.length > 0 || isSplit) && quiet("No group is known to prefer another arm. Split by a feature to see all its groups.");
}

export function features(results) {
  const [found, amount] = [results.features.filter(({ influence }) => influence > 0), formatOf(results)];
  if (!found.length) return null;
  const columns = [
    ["Feature", "name", (feature) => name(feature.name)],
    ["Influence", "number", ({ influence }) => `± ${amount(influence)}`],
    ["", "wide", ({ influence }) => bar(influence / found[0].influence)],
  ];
  const idle = results.features.filter(({ influence }) => influence === 0).map((feature) => feature.name);
  const rest = `${idle.slice(0, MOST_FEATURES).join(", ")}${idle.length > MOST_FEATURES ? " and more" : ""}`;
  return [table("Features", columns, found.slice(0, MOST_FEATURES)), idle.length > 0 && quiet(`No clear influence: ${rest}.`)];
}
