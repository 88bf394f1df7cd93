// One model: the answer first, and then how the model got there.

import { get, Refused } from "./api.js";
import { html, panel, show } from "./dom.js";
import * as learning from "./learning.js";
import { membershipPanel } from "./membership.js";
import { rangeControl } from "./range.js";
import * as answer from "./results.js";

export function modelView(id, redraw) {
  const path = `models/${encodeURIComponent(id)}`;
  const [range, by, warnings] = [rangeControl(redraw), html("select"), html("div", { id: "warnings" })];
  const split = html("div", { class: "controls" }, html("label", {}, "Split by ", by));
  const membership = membershipPanel(path, redraw);
  const panels = {
    verdict: panel("verdict"),
    arms: panel("arms", "Arms", "What each would have earned had everyone who was offered it got it, and its lead over the baseline where both were offered. With 95% intervals."),
    shares: panel("shares", "Share of decisions", "Who got which arm, over time."),
    reward: panel("reward", "Reward over time", "Among those who got each arm. The dashed line is all decisions."),
    segments: panel("segments", "Who should get what", "Groups whose best arm differs.", split),
    features: panel("features", "Features that matter", "How far each moves an arm's mean."),
    overview: panel("overview", "The model", "As it is now, whatever the range."),
    weights: panel("weights", "Weights", "Those that matter most come first. A faint interval still includes zero."),
    shrinking: panel("shrinking", "Uncertainty", "The median width of the weights' intervals."),
    decisions: panel("decisions", "Latest decisions", "Newest first."),
  };
  const nodes = (...names) => names.map((name) => panels[name].node);
  const row = (...children) => html("div", { class: "grid" }, children);
  const body = html(
    "div",
    { class: "stack" },
    range.node,
    warnings,
    nodes("verdict"),
    nodes("arms"),
    row(...nodes("shares", "reward")),
    nodes("segments", "features", "overview"),
    row(membership.node, html("div", { class: "stack" }, nodes("weights", "shrinking"))),
    nodes("decisions"),
  );
  by.onchange = redraw;
  let latest = 0;

  async function results() {
    try {
      return await get(`${path}/results`, { ...range.query(), by: by.value });
    } catch (error) {
      // The feature may have left the log's contexts.
      if (!(error instanceof Refused && error.status === 422 && by.value)) throw error;
      by.value = "";
      return results();
    }
  }

  function showResults(found) {
    const [chosen, names] = [by.value, found.features.map(({ name }) => name).sort()];
    const options = [...new Set(["", ...names, chosen])];
    show(by, options.map((name) => html("option", { value: name }, name || "Nothing")));
    by.value = chosen;
    panels.verdict.fill(() => answer.verdict(found));
    panels.arms.fill(() => answer.arms(found));
    panels.segments.fill(() => answer.segments(found, Boolean(chosen)));
    panels.features.fill(() => answer.features(found));
    panels.shares.node.hidden = panels.reward.node.hidden = false; // each has its width beside the other
    panels.reward.fill((width) => answer.rewards(found, width));
    panels.shares.fill((width) => answer.shares(found, width));
  }

  async function refresh() {
    const [turn, model] = [++latest, await get(path)];
    const hasSet = model.mode.name === "membership_set";
    const [found, progress, learned, decisions] = await Promise.all([
      results(),
      hasSet && get(`${path}/progress`),
      get(`${path}/weights`, { limit: learning.WEIGHTS, order: "importance" }),
      get(`${path}/decisions`, { limit: 10, order: "newest" }),
    ]);
    if (turn !== latest) return;
    showResults(found);
    show(warnings, found.warnings.map(({ message }) => html("p", { class: "warning" }, message)));
    panels.overview.fill(() => learning.overview(model));
    panels.weights.fill(() => learning.weights(learned));
    panels.decisions.fill(() => learning.decisions(decisions));
    await membership.refresh(model);
    panels.shrinking.fill((width) => progress && learning.uncertainty(progress, width));
  }

  return { title: id, body, refresh };
}
