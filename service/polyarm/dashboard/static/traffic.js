// Each arm's standing, with the buttons that change it. The order is fixed, so they stay put.

import { action, actions, badge, html, name, quiet, table } from "./dom.js";
import { baselineOf, isPaused, isShipped, knownArms, shareOf, shippedArm } from "./steering.js";
import { bounds, part } from "./wording.js";

const MOST_ARMS = 50;

export function standing(settings, arm) {
  const share = shareOf(settings, arm);
  if (isShipped(share)) return badge("shipped", "good");
  if (isPaused(share)) return badge("paused");
  return Object.keys(share).length > 0 && badge(bounds(share, part), "plain");
}

export function traffic(settings, results) {
  const arms = knownArms(settings, results);
  function buttons(arm) {
    const share = shareOf(settings, arm);
    const button = (text, what) => action(text, what, arm, `${text} ${arm}`);
    if (isShipped(share)) return actions(button("Stop shipping", "unship"));
    return actions(isPaused(share) ? button("Resume", "resume") : button("Pause", "pause"), button("Bound", "bound"), button("Ship", "ship"));
  }
  const columns = [
    ["Arm", "name", (arm) => [name(arm), " ", standing(settings, arm), arm === baselineOf(settings) && badge("baseline", "plain")]],
    ["Actions", "number", buttons],
  ];
  const shipped = shippedArm(settings);
  return [
    arms.length > 0 && table("Traffic", columns, arms.slice(0, MOST_ARMS), "headless"),
    arms.length > MOST_ARMS && quiet(`These are the first ${MOST_ARMS}. Bound any other by its name.`),
    shipped !== undefined && html("p", { class: "quiet" }, "The other arms are not chosen while ", name(shipped), " is shipped and offered."),
    !settings.arms && quiet("This model has no arms of its own: each request names them."),
    html("div", { class: "controls" }, action("Add an arm", "add"), (!settings.arms || arms.length > MOST_ARMS) && action("Bound an arm by name", "bound")),
  ];
}
