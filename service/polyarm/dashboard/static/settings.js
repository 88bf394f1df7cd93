// A model's settings, with a button beside those that the dashboard can change.

import { action, actions, html, number } from "./dom.js";
import { stretchKey } from "./steering.js";
import { bounds, GOALS, label, sentence, stretch, value } from "./wording.js";

const BY_POLICY = { sme_ofu: ["theta_bound", "noise_bound", "max_rows"], oful: ["theta_bound", "noise_bound", "regularization", "delta"] };

export function settings(all) {
  const row = (term, content, ...buttons) => html("div", {}, html("dt", {}, term), html("dd", {}, html("span", {}, content), actions(...buttons)));
  const plain = (setting, ...buttons) => row(sentence(label(setting)), value(setting, all[setting]), ...buttons);
  const edit = (setting) => action("Change", setting, undefined, `Change the ${setting}`);
  const period = (item) =>
    row(
      "Left out",
      stretch(item),
      action("Change", "ignore", stretchKey(item), `Change the period ${stretch(item)}`),
      action("Count again", "count", stretchKey(item), `Count again ${stretch(item)}`),
    );
  const optional = ["epsilon", "retention_seconds", "dimension"].filter((setting) => all[setting]);
  const rest = ["policy", ...(BY_POLICY[all.policy] ?? []), "reward_window_seconds", "default_reward", "combine", ...optional, ...(all.seed === null ? [] : ["seed"])];
  return [
    html(
      "dl",
      { class: "settings" },
      row("Goal", GOALS[all.goal], all.policy === "auto" && edit("goal")),
      plain("holdout", edit("holdout")),
      plain("baseline", edit("baseline")),
      plain("objective"),
      Object.entries(all.limits ?? {}).map(([metric, limit]) => row("Limit", `${metric}: ${bounds(limit, number)}`)),
      (all.ignore ?? []).map(period),
    ),
    html("p", { class: "quiet" }, sentence(rest.map((setting) => `${label(setting)} ${value(setting, all[setting])}`).join(" · "))),
    html("div", { class: "controls" }, action("Leave out a period", "ignore")),
  ];
}
