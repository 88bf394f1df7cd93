// What a change of settings will do, in plain words. Every dialog, undoing too, is explained from here.

import { number } from "./dom.js";
import { baselineOf, changedMembers, isPaused, isShipped, shareOf, shippedArm, storedArms } from "./steering.js";
import { bounds, few, label, names, part, quoted, stretch, value } from "./wording.js";

// Creating a model again is refused if it differs in any other setting.
const OPERATING = ["baseline", "shares", "goal", "ignore"];

const baselineName = (settings) => (baselineOf(settings) === undefined ? "the first arm offered" : quoted(baselineOf(settings)));
const outside = (settings) => (settings.holdout > 0 ? " outside the holdout" : "");

function overshadowed(arm, after) {
  const shipped = shippedArm(after);
  return shipped !== undefined && shipped !== arm && `While ${quoted(shipped)} is shipped and offered, ${quoted(arm)} is not chosen.`;
}

function shareEffects([arm, from, to], after) {
  if (isShipped(to)) {
    return [`${quoted(arm)} will get every decision${outside(after)} that offers it, whatever the context. Visitors who have another arm move to it. The results so far are kept.`];
  }
  if (isPaused(to)) {
    const mayBeBaseline = after.holdout > 0 && baselineOf(after) === undefined;
    return [
      `${quoted(arm)} will no longer be chosen. Visitors who have it get another arm. Its results are kept.`,
      after.holdout > 0 && baselineOf(after) === arm && `It is the baseline, so the holdout of ${part(after.holdout)} will still get it. To stop that too, change the baseline or the holdout.`,
      mayBeBaseline && "The holdout will still get it from a request that offers it first.",
      !after.arms && "A request that offers only paused arms still gets one: its baseline.",
    ];
  }
  if (to) return [`${quoted(arm)} will have a chance of ${bounds(to, part)} in each decision${outside(after)} that offers it, however well it does.`, overshadowed(arm, after)];
  if (isShipped(from)) return [`${quoted(arm)} will no longer be shipped.${shippedArm(after) === undefined ? " The model will choose among the arms again." : ""}`];
  if (isPaused(from)) return [`${quoted(arm)} can be chosen again, as often as the model sees fit.`, overshadowed(arm, after)];
  return [`The share of ${quoted(arm)} will no longer be ${bounds(from, part)}.`];
}

function armEffects([arm, from, to], after) {
  if (!to) return [`${quoted(arm)} will leave the model's arms. Its decisions stay in the log.`];
  if (from) return [`The features or the value of ${quoted(arm)} will change.`];
  return [
    `${quoted(arm)} will be offered from now on, so your application must be ready to show it.`,
    isPaused(shareOf(after, arm)) ? "It is paused, and is not chosen until it is resumed." : overshadowed(arm, after),
  ];
}

function stretchEffects([, from, to]) {
  if (!to) return [`The decisions ${stretch(from)} will count again.`];
  return [
    `The decisions ${stretch(to)} will be neither learned nor counted in results. They stay in the log.`,
    !to.until && "The period has no end, so the model will learn nothing new until you give it one.",
  ];
}

function limitEffects([name, , to]) {
  return [to ? `The model will keep the mean of ${quoted(name)} ${bounds(to, number)}.` : `${quoted(name)} will have no limit.`];
}

const each = (setting, tell) => (after, { from, to }) =>
  few(changedMembers(setting, from, to), (count) => count).flatMap((member) =>
    typeof member === "number" ? `There are ${member} more changes to the ${setting}.` : tell(member, after),
  );

const RELEARNS = "The model will relearn from its log. With a long log that takes a while, and it goes on choosing meanwhile.";

const EFFECTS = {
  shares: each("shares", shareEffects),
  arms: (after, change) => [
    ...each("arms", armEffects)(after, change),
    !after.arms ? "Each request will have to name its arms." : `Requests that name their own arms are not affected. The others are offered ${names(storedArms(after))}.`,
  ],
  ignore: (after, change) => [...each("ignore", stretchEffects)(after, change), RELEARNS],
  limits: each("limits", limitEffects),
  objective: (after) => [`The model will aim at ${value("objective", after.objective)}.`, RELEARNS],
  holdout(after, { from }) {
    const now = from === undefined ? "" : ` It is ${part(from)} now.`;
    if (after.holdout === 0) return [`There will be no holdout, so the lift over the baseline is not measured from here on.${now}`];
    if (after.holdout === 1) return [`Every visitor will get the baseline, ${baselineName(after)}, whatever is paused or shipped. The model will only watch.${now}`];
    return [`A holdout of ${part(after.holdout)} of visitors will get the baseline, ${baselineName(after)}, to measure the lift.${now}`];
  },
  baseline: (after) => [
    `The results will compare the arms with ${baselineName(after)}.`,
    after.holdout > 0 && `The holdout of ${part(after.holdout)} will get that arm from now on. A lift over all time then mixes both baselines, so read it from this change on.`,
    after.holdout > 0 && isPaused(shareOf(after, baselineOf(after))) && "That arm is paused, but the holdout gets it all the same.",
    after.baseline !== null && !storedArms(after).includes(after.baseline) && "Where it is not offered, the first arm stands in.",
  ],
  goal: (after) =>
    after.goal === "earn"
      ? ["The model will show each visitor what it expects to earn most, as far as the shares allow. That proves a winner slowly."]
      : [
          "The model will split traffic so as to prove the best arm soonest, and earns less meanwhile. Once a winner is clear among all its arms, it goes back to earning by itself. If one is already, that is at once.",
          shippedArm(after) !== undefined && `The search cannot go on while ${quoted(shippedArm(after))} is shipped.`,
        ],
};

// `changes` are in the form of the history, and `after` is all the settings once they are made.
export function effects(changes, after) {
  const plain = (setting) => (_, { from, to }) => [`The ${label(setting)} will change from ${value(setting, from)} to ${value(setting, to)}.`];
  const told = Object.entries(changes).flatMap(([setting, change]) => (EFFECTS[setting] ?? plain(setting))(after, change));
  return [...new Set(told.filter(Boolean))];
}

export function recreation(changes) {
  const fixed = Object.keys(changes).filter((setting) => !OPERATING.includes(setting));
  return fixed.length ? [`If your code creates this model at each start, give it the new ${fixed.map(label).join(" and ")} too, or it will be refused.`] : [];
}
