// Settings, and the changes that were made to them, in plain words.

import { number, words } from "./dom.js";
import { changedMembers, isPaused, isShipped } from "./steering.js";

const NAMED = 6;

export const GOALS = { earn: "Earn the most", find_winner: "Find a winner" };

export const quoted = (name) => `“${name}”`;
export const part = (share) => `${+(100 * share).toPrecision(6)}%`;
export const when = (time) => new Date(time).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium", hourCycle: "h23" });
export const stretch = ({ since, until }) => (until ? `from ${when(since)} to ${when(until)}` : `from ${when(since)} on`);
export const sentence = (text) => text[0].toUpperCase() + text.slice(1);
export const few = (items, rest) => (items.length > NAMED ? [...items.slice(0, NAMED - 1), rest(items.length - NAMED + 1)] : items);
export const names = (items) => new Intl.ListFormat("en-GB").format(few(items.map(quoted), (count) => `${count} more`));

export function duration(seconds) {
  const units = Object.entries({ day: 86400, hour: 3600, minute: 60 });
  const [unit, size] = units.find(([, size]) => seconds >= size && (2 * seconds) % size === 0) ?? ["second", 1];
  return `${number(seconds / size)} ${unit}${seconds === size ? "" : "s"}`;
}

export function bounds({ min, max }, format) {
  if (min === undefined) return `at most ${format(max)}`;
  if (max === undefined) return `at least ${format(min)}`;
  return min === max ? `exactly ${format(min)}` : `${format(min)} to ${format(max)}`;
}

function objective(weights) {
  const term = ([name, weight], index) =>
    `${weight < 0 ? "− " : index ? "+ " : ""}${Math.abs(weight) === 1 ? "" : `${number(Math.abs(weight))} × `}${name}`;
  return Object.entries(weights).filter(([, weight]) => weight).map(term).join(" ");
}

const FORMATS = {
  holdout: part,
  epsilon: part,
  baseline: (arm) => (arm === null ? "the first arm offered" : quoted(arm)),
  goal: (goal) => quoted(GOALS[goal]),
  objective,
  reward_window_seconds: duration,
  retention_seconds: (seconds) => (seconds === null ? "none" : duration(seconds)),
  combine: (rule) => (typeof rule === "string" ? rule : Object.entries(rule).map(([name, own]) => `${name}: ${own}`).join(", ")),
};

export const label = (setting) => words(setting.replace(/_seconds$/, ""));

export function value(setting, given) {
  return FORMATS[setting]?.(given) ?? (given === null ? "none" : typeof given === "string" ? given : JSON.stringify(given));
}

const MEMBERS = {
  shares(arm, from, to) {
    if (isShipped(to)) return `Shipped ${quoted(arm)}.`;
    if (isPaused(to)) return `Paused ${quoted(arm)}.`;
    if (to) return `Bounded the share of ${quoted(arm)}: ${bounds(to, part)}.`;
    return `${isPaused(from) ? "Resumed" : isShipped(from) ? "Stopped shipping" : "Removed the bounds on"} ${quoted(arm)}.`;
  },
  arms: (arm, from, to) => `${!from ? "Added" : !to ? "Removed" : "Changed"} the arm ${quoted(arm)}.`,
  ignore: (_, from, to) => (to ? `Left out the decisions ${stretch(to)}.` : `Stopped leaving out the decisions ${stretch(from)}.`),
  limits: (name, _, to) => (to ? `Limited ${quoted(name)}: ${bounds(to, number)}.` : `Removed the limit on ${quoted(name)}.`),
};

// An entry of the history. What became of the arms comes first.
export function summary(changes) {
  function told([setting, { from, to }]) {
    if (!MEMBERS[setting]) return `Changed the ${label(setting)} from ${value(setting, from)} to ${value(setting, to)}.`;
    const found = changedMembers(setting, from, to).map((member) => MEMBERS[setting](...member));
    return found.length ? few(found, (count) => `Made ${count} more changes to the ${setting}.`) : `Changed the ${setting}.`;
  }
  return Object.entries(changes).sort(([a], [b]) => (b in MEMBERS) - (a in MEMBERS)).flatMap(told).join(" ");
}
