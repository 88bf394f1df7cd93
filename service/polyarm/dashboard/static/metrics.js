// Every metric's mean and lift, beside its limit.

import { action, badge, html, name, number, table } from "./dom.js";
import { mapOf } from "./json.js";
import { formatOf, gapOf } from "./results.js";
import { bounds } from "./wording.js";

// Those that the settings name are listed even if they have never come.
export function metricNames(model, results) {
  const { objective, limits } = model.settings;
  const named = [...results.metrics.map((metric) => metric.name), ...model.metrics, ...Object.keys({ ...objective, ...limits })];
  return named.some((metric) => metric !== "reward") ? [...new Set(named)].sort() : [];
}

function keeping({ mean, low, high }, { min = -Infinity, max = Infinity }) {
  if (mean === null) return null;
  if (mean >= min && mean <= max) return badge("kept", "good");
  return low !== null && low <= max && high >= min ? badge("at the limit", "plain") : badge("not kept");
}

export function metrics(model, results, chosen) {
  const [limits, weights] = [mapOf(model.settings.limits), mapOf(model.settings.objective)];
  const absent = (metric) => ({ name: metric, mean: null, lift: null });
  const items = metricNames(model, results).map((metric) => results.metrics.find((item) => item.name === metric) ?? absent(metric));
  if (!items.length) return null;
  const below = (text) => html("div", { class: "quiet" }, text);
  function title({ name: metric }) {
    const button = action(name(metric), "metric", metric);
    Object.assign(button, { className: "link", ariaPressed: String(metric === chosen) });
    return [button, weights.get(metric) ? below(`weight ${number(weights.get(metric))}`) : null];
  }
  function mean(item) {
    const amount = formatOf(item);
    return item.mean === null ? below("no reports") : [amount(item.mean), item.low !== null && below(`${amount(item.low)} to ${amount(item.high)}`)];
  }
  function lift(item) {
    const [signed, found] = [gapOf(item), item.lift];
    if (!found) return "–";
    return [`${signed(found.estimate)}${item.as_rates ? " points" : ""}`, below(`${signed(found.low)} to ${signed(found.high)}`), !found.clear && below("not yet clear")];
  }
  function limit(item) {
    const own = limits.get(item.name);
    return own ? [bounds(own, formatOf(item)), html("div", {}, keeping(item, own))] : "–";
  }
  const against = items.find((item) => item.lift)?.lift;
  const columns = [
    ["Metric", "name", title],
    ["Mean", "number", mean],
    against && [["Lift over ", against.against === "uniform" ? "a uniform split" : name(against.arm ?? "the baseline")], "number", lift],
    limits.size > 0 && ["Limit", "number loose", limit],
  ];
  return table("Metrics", columns.filter(Boolean), items, "tall");
}
