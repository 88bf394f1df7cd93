// What the model itself holds: its mode and its weights.

import { intervals, lineChart } from "./charts.js";
import { figures, html, name, number, quiet, table, words } from "./dom.js";

export const WEIGHTS = 40;

export function overview(model) {
  const shown = [
    ["Policy", model.settings.policy],
    ["Mode", words(model.mode.name)],
    ["Decisions", number(model.decisions)],
    ["Rewards", number(model.rewards)],
    model.contradictions > 0 && ["Contradictions", number(model.contradictions)],
  ];
  const estimates = Object.entries(model.mode.estimates).map(([label, value]) => `${words(label)} ${number(value, 3)}`);
  return [figures(shown.filter(Boolean)), html("p", {}, model.mode.reason, " ", html("span", { class: "quiet" }, estimates.join(" · ")))];
}

export function uncertainty({ periods }, width) {
  return lineChart(periods.map((period) => [period.rewards, period.uncertainty]), width, "Median width");
}

export function weights({ items, next }) {
  const shown = items.filter(({ importance }) => importance > 0);
  if (!shown.length) return null;
  // Each is drawn by its effect on the reward, so that features in any units can be compared.
  const effect = (weight) => {
    const scale = weight.importance / Math.abs(weight.estimate);
    return { estimate: weight.estimate * scale, low: weight.low * scale, high: weight.high * scale };
  };
  const strip = intervals(shown.map(effect), true);
  const columns = [
    ["Weight", "name", (weight) => name(weight.name)],
    ["Estimate", "number", ({ estimate }) => number(estimate, 3)],
    ["±", "number", ({ low, high }) => number((high - low) / 2, 2)],
    ["", "wide optional", (weight) => strip(effect(weight))],
  ];
  return [table("Weights", columns, shown), next && quiet(`These are the first ${WEIGHTS}. The API has them all.`)];
}
