// One model: the answer first, then what can be done about it, and then how the model got there.

import { get, modelPath, Refused } from "./api.js";
import { change, undo } from "./changing.js";
import { decisionsPanel } from "./decisions.js";
import { html, onAction, panel, show } from "./dom.js";
import * as forms from "./forms.js";
import { historyList, historyReader } from "./history.js";
import * as learning from "./learning.js";
import { remove } from "./lifecycle.js";
import { membershipPanel } from "./membership.js";
import { metricNames, metrics } from "./metrics.js";
import { announce } from "./notice.js";
import { link, remember } from "./place.js";
import { rangeControl } from "./range.js";
import * as answer from "./results.js";
import { settings } from "./settings.js";
import { traffic } from "./traffic.js";
import { warnings } from "./warnings.js";
import { quoted } from "./wording.js";

function offer(select, names, chosen, nothing) {
  show(select, [...new Set(["", ...names, chosen])].map((name) => html("option", { value: name }, name || nothing)));
  select.value = chosen;
}

// `metric` is the one that the page is about, or "" for the objective.
export function modelView(id, metric, redraw) {
  const path = modelPath(id);
  const [range, by, about, alerts] = [rangeControl(redraw), html("select"), html("select"), html("div", { id: "warnings" })];
  const split = html("div", { class: "controls" }, html("label", {}, "Split by ", by));
  const subject = html("label", { hidden: "" }, "Results for ", about);
  const [membership, decisions, readHistory] = [membershipPanel(path, redraw), decisionsPanel(path, redraw), historyReader(path)];
  const panels = {
    verdict: panel("verdict"),
    arms: panel("arms", "Arms", "What each would have earned had everyone who was offered it got it, and its lead over the baseline where both were offered. With 95% intervals."),
    metrics: panel("metrics", "Metrics", "A decision, over all the arms, with 95% intervals. Choose one to see the page's results for it."),
    shares: panel("shares", "Share of decisions", "Who got which arm, over time."),
    reward: panel("reward", "Reward over time", "Among those who got each arm. The dashed line is all decisions."),
    traffic: panel("traffic", "Traffic", "Pause an arm, bound its share, or ship it to everyone. Each asks first."),
    settings: panel("settings", "Settings", "As they are now, whatever the range."),
    history: panel("history", "History", "Newest first. The numbers mark the charts."),
    segments: panel("segments", "Who should get what", "Groups whose best arm differs.", split),
    features: panel("features", "Features that matter", "How far each moves an arm's mean."),
    overview: panel("overview", "The model", "As it is now, whatever the range."),
    weights: panel("weights", "Weights", "Those that matter most come first. A faint interval still includes zero."),
    shrinking: panel("shrinking", "Uncertainty", "The median width of the weights' intervals."),
  };
  const nodes = (...names) => names.map((name) => panels[name].node);
  const row = (...children) => html("div", { class: "grid" }, children);
  const body = html(
    "div",
    { class: "stack" },
    html("div", { class: "controls" }, range.node, subject),
    alerts,
    nodes("verdict", "arms", "metrics"),
    row(...nodes("shares", "reward")),
    row(...nodes("traffic", "settings")),
    nodes("history", "segments", "features", "overview"),
    row(membership.node, html("div", { class: "stack" }, nodes("weights", "shrinking"))),
    decisions.node,
  );
  let [model, entries, found, showsAllHistory, latest] = [null, [], null, false, 0];

  function turnTo(name) {
    metric = name;
    remember({ model: id, metric });
    redraw();
  }

  async function put(form, target) {
    const question = await form({ ...model, results: found }, target);
    if (body.isConnected) change(model, redraw, question);
  }

  by.onchange = redraw;
  about.onchange = () => turnTo(about.value);
  onAction(body, {
    ...Object.fromEntries(Object.entries(forms).map(([name, form]) => [name, (target) => put(form, target)])),
    undo: (number) => undo(model, redraw, entries[number - 1].changes),
    delete: () => remove(model),
    metric: (name) => turnTo(name === metric ? "" : name),
    history() {
      showsAllHistory = !showsAllHistory;
      showControls();
    },
  });

  async function results() {
    const asked = { ...range.query(), by: by.value, metric };
    try {
      return await get(`${path}/results`, asked);
    } catch (error) {
      if (!(error instanceof Refused && error.status === 422)) throw error;
      if (metric && error.errors.some(({ pointer }) => pointer === "/metric")) {
        announce(`This model has no metric ${quoted(metric)}, so the page is about its objective.`);
        metric = "";
        if (body.isConnected) history.replaceState(null, "", link({ model: id }));
      } else if (asked.by) by.value = ""; // the feature may have left the log's contexts
      else throw error;
      return results();
    }
  }

  function showControls() {
    panels.traffic.fill(() => traffic(model.settings, found));
    panels.settings.fill(() => settings(model.settings));
    panels.history.fill(() => historyList(model, entries, showsAllHistory));
  }

  function showResults() {
    const [names, { until }] = [metricNames(model, found), range.query()];
    const marks = { changes: entries.filter(({ at }) => !until || new Date(at) < new Date(until)), gaps: model.settings.ignore ?? [] };
    offer(by, found.features.map(({ name }) => name).sort(), by.value, "Nothing");
    offer(about, names, metric, "The objective");
    subject.hidden = !names.length && !metric;
    show(alerts, warnings(found.warnings));
    panels.verdict.fill(() => answer.verdict(found, model.settings, metric));
    panels.arms.fill(() => answer.arms(found, model.settings));
    panels.metrics.fill(() => metrics(model, found, metric));
    panels.segments.fill(() => answer.segments(found, Boolean(by.value)));
    panels.features.fill(() => answer.features(found));
    panels.shares.node.hidden = panels.reward.node.hidden = false; // each has its width beside the other
    show(panels.reward.node.firstChild, new Text(metric ? `Mean ${metric} over time` : "Reward over time"));
    panels.reward.fill((width) => answer.rewards(found, width, marks));
    panels.shares.fill((width) => answer.shares(found, width, marks));
  }

  async function refresh() {
    const [turn, fresh] = [++latest, await get(path)];
    const changes = await readHistory(fresh);
    if (turn !== latest) return;
    // An arm can be paused even while the results are slow to come, or fail.
    [model, entries] = [fresh, changes];
    showControls();
    if (!found) show(alerts, warnings(model.warnings));
    const [answered, progress, learned] = await Promise.all([
      results(),
      model.mode.name === "membership_set" && get(`${path}/progress`),
      get(`${path}/weights`, { limit: learning.WEIGHTS, order: "importance" }),
      decisions.refresh(),
    ]);
    if (turn !== latest) return;
    found = answered;
    showControls();
    showResults();
    panels.overview.fill(() => learning.overview(model));
    panels.weights.fill(() => learning.weights(learned));
    await membership.refresh(model);
    panels.shrinking.fill((width) => progress && learning.uncertainty(progress, width));
  }

  return { title: id, body, refresh };
}
