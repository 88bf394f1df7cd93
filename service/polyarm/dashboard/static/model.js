// One model.

import { get } from "./api.js";
import { bar, intervals, lineChart } from "./charts.js";
import { card, html, number, quiet, show, table, words } from "./dom.js";
import { membershipPanel } from "./membership.js";

const WEIGHTS = 100;

function overview(model) {
  const figures = [
    ["Policy", model.settings.policy],
    ["Mode", words(model.mode.name)],
    ["Decisions", number(model.decisions)],
    ["Rewards", number(model.rewards)],
    ["Mean reward", number(model.mean_reward)],
    ["Contradictions", number(model.contradictions)],
  ];
  const estimates = Object.entries(model.mode.estimates).map(([name, value]) => `${words(name)} ${number(value, 3)}`);
  return [
    html("dl", { class: "figures" }, figures.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)))),
    html("p", {}, model.mode.reason, " ", html("span", { class: "quiet" }, estimates.join(" · "))),
    ...model.warnings.map(({ message }) => html("p", { class: "warning" }, message)),
  ];
}

// The periods are equally long, so a few together have the mean of their means.
function smoothed(periods) {
  const size = Math.ceil(periods.length / 24);
  return Array.from({ length: Math.floor(periods.length / size) }, (_, k) => {
    const group = periods.slice(k * size, (k + 1) * size);
    return [group.at(-1).rewards, group.reduce((sum, period) => sum + period.mean_reward, 0) / size];
  });
}

function timeSpan(periods) {
  const when = (period) => new Date(period.until).toLocaleString();
  return periods.length > 1 && quiet(`${when(periods[0])} to ${when(periods.at(-1))}`);
}

function shares({ arms }) {
  if (!arms.length) return quiet("No decisions yet.");
  const columns = [
    ["Arm", "name", ({ arm }) => arm],
    ["Share", "number", ({ share }) => `${(100 * share).toFixed(1)}%`],
    ["", "wide", ({ share }) => bar(share / arms[0].share)],
    ["Mean reward", "number", (arm) => number(arm.mean_reward, 3)],
  ];
  return table("Share of each arm", columns, arms);
}

function weights({ items, next }) {
  const columns = [
    ["Weight", "name", ({ name }) => name],
    ["Estimate", "number", ({ estimate }) => number(estimate)],
    ["", "wide", intervals(items)],
    ["±", "number", ({ low, high }) => number((high - low) / 2, 2)],
  ];
  return [table("Weights", columns, items), next && quiet(`These are the first ${WEIGHTS}. The API has them all.`)];
}

function brief(value) {
  const text = JSON.stringify(value, (_, item) => (typeof item === "number" && item % 1 ? +item.toPrecision(4) : item), 1);
  const line = text.replace(/\n */g, " ");
  return line.length > 300 ? `${line.slice(0, 300)}…` : line;
}

function decisions({ items }) {
  if (!items.length) return quiet("No decisions yet.");
  const features = ({ context, features }) =>
    Object.entries({ context, arm: features })
      .filter(([, value]) => Object.keys(value).length)
      .map(([name, value]) => html("div", {}, `${name} ${brief(value)}`));
  const columns = [
    ["Time", "time optional", (d) => new Date(d.created_at).toLocaleString()],
    ["Decision", "name optional", (d) => d.decision_id],
    ["Arm", "name", (d) => d.arm],
    ["Score", "number", (d) => number(d.score)],
    ["Chance", "number", (d) => number(d.probability, 2)],
    ["Reward", "number", (d) => (d.reward === null ? d.status : number(d.reward))],
    ["Features", "code", features],
  ];
  return table("Latest decisions", columns, items, "tall");
}

export function modelView(id, redraw) {
  const path = `models/${encodeURIComponent(id)}`;
  const names = ["overview", "reward", "shrinking", "arms", "weights", "decisions"];
  const part = Object.fromEntries(names.map((name) => [name, html("div", { id: name })]));
  const membership = membershipPanel(path, redraw);
  const body = html(
    "div",
    { class: "stack" },
    html("section", { class: "card" }, part.overview),
    html(
      "div",
      { class: "grid" },
      membership.node,
      html(
        "div",
        { class: "stack" },
        card("Mean reward", "Over each stretch of rewards, oldest first.", part.reward),
        card("Uncertainty", "How far the set has shrunk: the median width of the weights' intervals.", part.shrinking),
      ),
      card("Weights", "Each estimate, with its interval.", part.weights),
      card("Share of each arm", "Over the latest 1,000 decisions.", part.arms),
    ),
    card("Latest decisions", "Newest first.", part.decisions),
  );

  async function refresh() {
    const model = await get(path);
    const [progress, learned, latest] = await Promise.all([
      get(`${path}/progress`),
      get(`${path}/weights`, { limit: WEIGHTS }),
      get(`${path}/decisions`, { limit: 10, order: "newest" }),
      membership.refresh(model),
    ]);
    const widths = progress.periods.map((period) => [period.rewards, period.uncertainty]);
    const width = part.reward.clientWidth;
    show(part.overview, overview(model));
    show(part.reward, lineChart(smoothed(progress.periods), width, { name: "Mean reward" }), timeSpan(progress.periods));
    show(part.shrinking, lineChart(widths, width, { name: "Median width", log: true }));
    show(part.arms, shares(progress));
    show(part.weights, weights(learned));
    show(part.decisions, decisions(latest));
  }

  return { title: id, body, refresh };
}
