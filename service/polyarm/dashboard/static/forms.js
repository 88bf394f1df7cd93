// The question for each action on a model. Each takes the model and what its button names, and
// gives what `change` needs.

import { get, modelPath } from "./api.js";
import * as field from "./fields.js";
import { need } from "./fields.js";
import { parse } from "./json.js";
import { knownArms, shareOf, storedArms, stretchKey, withShare, withShipped } from "./steering.js";
import { GOALS, quoted } from "./wording.js";

const SUGGESTED = 500;

const nodes = (...fields) => fields.filter(Boolean).map(({ node }) => node);
const armField = (label, { settings, results }, options) =>
  field.text(label, { suggestions: knownArms(settings, results).slice(0, SUGGESTED), ...options });

const unbounded = (arm, title, verb) => ({ title, verb, wanted: (settings) => ({ shares: withShare(settings, arm, {}) }) });

export const resume = (_, arm) => unbounded(arm, `Resume ${quoted(arm)}?`, "Resume");
export const unship = (_, arm) => unbounded(arm, `Stop shipping ${quoted(arm)}?`, "Stop shipping");

export function pause(_, arm) {
  return { title: `Pause ${quoted(arm)}?`, verb: "Pause", wanted: (settings) => ({ shares: withShare(settings, arm, { max: 0 }) }) };
}

function doubts(arm, results) {
  if (!results) return ["The results could not be read, so it is not known whether this arm has won."];
  const others = results.segments.filter(({ leader }) => leader !== null && leader !== arm).slice(0, 3);
  return [
    results.winner === null && "No arm is clearly best yet, so this may not be the best one.",
    results.winner !== null && results.winner !== arm && `The results say that ${quoted(results.winner)} is best, not this arm.`,
    ...others.map(({ feature, value, leader }) => `Where ${feature} is ${value}, ${quoted(leader)} does better. Shipping gives that up.`),
  ];
}

export async function ship({ id, settings }, arm) {
  // The page may be about one metric or range, but the arm is judged on the objective and all time.
  const results = await get(`${modelPath(id)}/results`).catch(() => null);
  const holdout = field.share("Holdout", { value: settings.holdout, hint: "Keep some visitors on the baseline to go on measuring the lift, or 0 to give everyone this arm." });
  return {
    title: `Ship ${quoted(arm)}?`,
    verb: "Ship",
    fields: nodes(holdout),
    wanted: (now) => ({ shares: withShipped(now, arm), holdout: holdout.read(), goal: "earn" }),
    notes: (now) => [...doubts(arm, results), now.limits && "The model can no longer keep its limits by choosing another arm."],
  };
}

export function bound(model, arm) {
  const { min = 0, max = 1 } = arm === undefined ? {} : shareOf(model.settings, arm);
  const which = arm === undefined && armField("Arm", model);
  const [least, most] = [field.share("At least", { value: min }), field.share("At most", { value: max })];
  function wanted(settings) {
    const id = arm ?? which.read();
    need(id, "Name the arm. At most 0% pauses it.");
    return { shares: withShare(settings, id, { min: least.read(), max: most.read() }) };
  }
  const title = which ? "Bound an arm's share" : `Bound the share of ${quoted(arm)}`;
  const unchanged = "Give the least or the most that it may get. From 0 to 100% is no bound.";
  return { title, verb: "Set the bounds", fields: [...nodes(which), field.pair(least, most)], wanted, unchanged };
}

export function add({ settings }) {
  const id = field.text("Name");
  // Features and a value are asked for where the other arms have them.
  const extras = Object.entries({ features: "Features", value: "Value" }).flatMap(([part, label]) => {
    const example = settings.arms?.find((arm) => arm[part] !== undefined && arm[part] !== null)?.[part];
    return example === undefined ? [] : [{ part, label, ...field.text(label, { hint: `As JSON, like ${JSON.stringify(example).slice(0, 120)}` }) }];
  });
  function member({ part, label, read }) {
    try {
      JSON.parse(read());
    } catch {
      need(false, `${label}: this is not JSON. Text goes in double quotes.`);
    }
    return `"${part}": ${read()}`;
  }
  function wanted(now) {
    need(id.read(), "Name the new arm.");
    need(!storedArms(now).includes(id.read()), `There is already an arm ${quoted(id.read())}.`);
    const given = extras.filter(({ read }) => read()).map(member);
    return { arms: [...(now.arms ?? []), given.length ? parse(`{"id": ${JSON.stringify(id.read())}, ${given.join()}}`) : id.read()] };
  }
  const notes = () => extras.map(({ part, read }) => part === "value" && !read() && "It has no value, so OpenFeature will answer with its name.");
  return { title: "Add an arm", verb: "Add", fields: nodes(id, ...extras), wanted, notes };
}

export function holdout({ settings }) {
  const share = field.share("Holdout", { value: settings.holdout, hint: "The visitors who get the baseline, and whom the model is compared with." });
  return { title: "Change the holdout", verb: "Change", fields: nodes(share), wanted: () => ({ holdout: share.read() }) };
}

export function baseline(model) {
  const arm = armField("Baseline", model, { value: model.settings.baseline ?? "", hint: "The name of an arm. Leave it empty for the first arm offered." });
  const isKnown = (settings) => [...knownArms(settings, model.results), ""].includes(arm.read());
  const notes = (settings) => [!isKnown(settings) && `No arm ${quoted(arm.read())} is known here. Check the spelling.`];
  return { title: "Change the baseline", verb: "Change", fields: nodes(arm), wanted: () => ({ baseline: arm.read() || null }), notes };
}

export function goal({ settings }) {
  const other = settings.goal === "earn" ? "find_winner" : "earn";
  return { title: `Change the goal to ${quoted(GOALS[other])}?`, verb: "Change", wanted: () => ({ goal: other }), unchanged: "That is the goal already." };
}

const without = (settings, key) => (settings.ignore ?? []).filter((stretch) => stretchKey(stretch) !== key);

// With a key, that period is edited.
export function ignore({ settings }, key) {
  const old = settings.ignore?.find((stretch) => stretchKey(stretch) === key);
  const since = field.time("Start", { value: old?.since, hint: `In your time zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}.` });
  const until = field.time("End", { value: old?.until, hint: "Leave it empty if the fault goes on." });
  function wanted(now) {
    const stretch = { since: since.read(), until: until.read() };
    need(stretch.since, "Give the start of the period, such as when tracking broke.");
    const isThere = now.ignore?.some((other) => stretchKey(other) === stretchKey(stretch));
    return { ignore: isThere ? now.ignore : [...without(now, key), stretch] };
  }
  return { title: old ? "Change the period" : "Leave out a period", verb: "Leave it out", fields: [field.pair(since, until)], wanted, unchanged: "That period is left out already." };
}

export function count(_, key) {
  const wanted = (settings) => ({ ignore: without(settings, key).length ? without(settings, key) : null });
  return { title: "Count this period again?", verb: "Count it", wanted, unchanged: "It counts already." };
}
