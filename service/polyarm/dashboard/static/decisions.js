// The latest decisions. A row opens to show every arm's chance, and what was reported.

import { get, Refused } from "./api.js";
import { bar } from "./charts.js";
import { action, badge, html, name, number, onAction, panel, percent, quiet, table } from "./dom.js";
import { mapOf } from "./json.js";
import { when } from "./wording.js";

const ROWS = 10;
const MOST_ARMS = 100;

function brief(value, most) {
  const text = JSON.stringify(value, (_, item) => (typeof item === "number" && item % 1 ? +item.toPrecision(4) : item), 1);
  const line = text.replace(/\n */g, " ");
  return line.length > most ? `${line.slice(0, most)}…` : line;
}

const features = (decision, most) =>
  Object.entries({ context: decision.context, arm: decision.features })
    .filter(([, value]) => Object.keys(value).length)
    .map(([part, value]) => html("div", {}, `${part} ${brief(value, most)}`));

function chances(decision) {
  const ranked = decision.ranking.filter(({ probability }) => probability !== null).map(({ id, probability }) => [id, probability]);
  const known = new Map([...ranked, ...mapOf(decision.chances), [decision.arm, decision.probability]]);
  const arms = [...new Set([decision.arm, ...known.keys(), ...(decision.arms ?? []).map(({ id }) => id)])];
  const shown = arms.sort((a, b) => (known.get(b) ?? -1) - (known.get(a) ?? -1)).filter((arm, k) => k < MOST_ARMS || arm === decision.arm);
  const columns = [
    ["Arm", "name", (arm) => [name(arm), " ", arm === decision.arm && badge("chosen", "good")]],
    ["Chance", "number", (arm) => percent(known.get(arm) ?? null)],
    ["", "wide", (arm) => bar(known.get(arm) ?? 0)],
  ];
  return [
    table("Chances", columns, shown),
    arms.length > shown.length && quiet(`These are the likeliest of ${number(arms.length)}. The API has the rest.`),
    arms.some((arm) => (known.get(arm) ?? null) === null) && quiet("A dash is a chance that was not logged."),
  ];
}

function details(decision) {
  const reported = [...mapOf(decision.metrics)];
  const columns = [["Metric", "name", ([metric]) => name(metric)], ["Value", "number", ([, value]) => number(value)]];
  const facts = [
    when(decision.created_at),
    `id ${decision.decision_id}`,
    decision.unit !== null && `unit ${decision.unit}`,
    decision.slot !== null && `slot ${decision.slot}`,
    decision.holdout && "in the holdout",
    decision.late_reward !== null && `a reward of ${number(decision.late_reward)} came too late`,
  ];
  return html(
    "div",
    { class: "details" },
    quiet(facts.filter(Boolean).join(" · ")),
    html("div", { class: "grid" }, html("div", {}, chances(decision)), html("div", {}, reported.length ? table("Reported", columns, reported) : quiet("Nothing has been reported for it."))),
    html("div", { class: "code" }, features(decision, 3000)),
  );
}

export function decisionsPanel(path, redraw) {
  const { node, fill } = panel("decisions", "Latest decisions", "Newest first. Open one to see every arm's chance. The list stands still while one is open.");
  const opened = new Set();
  let items = [];
  let latest = 0;

  function toggle({ decision_id: id }) {
    const button = action(opened.has(id) ? "▾" : "▸", "open", id, `Decision ${id}`);
    Object.assign(button, { className: "toggle", ariaExpanded: String(opened.has(id)) });
    return button;
  }

  const columns = [
    ["", "opener", toggle],
    ["Time", "time optional", (d) => when(d.created_at)],
    ["Arm", "name", (d) => name(d.arm)],
    ["Score", "number optional", (d) => number(d.score)],
    ["Chance", "number", (d) => percent(d.probability)],
    ["Reward", "number", (d) => (d.reward === null ? d.status : number(d.reward))],
    ["Features", "code optional", (d) => features(d, 300)],
  ];
  const draw = () => fill(() => items.length > 0 && table("Latest decisions", columns, items, "tall", (d) => opened.has(d.decision_id) && details(d)));

  async function again(decision) {
    if (!opened.has(decision.decision_id)) return decision;
    // Retention may have removed it.
    const gone = (error) => (error instanceof Refused && error.status === 404 ? decision : Promise.reject(error));
    return get(`${path}/decisions/${encodeURIComponent(decision.decision_id)}`).catch(gone);
  }

  async function refresh() {
    const turn = ++latest;
    const found = opened.size ? await Promise.all(items.map(again)) : (await get(`${path}/decisions`, { limit: ROWS, order: "newest" })).items;
    if (turn !== latest) return;
    items = found;
    draw();
  }

  onAction(node, {
    open(id) {
      if (!opened.delete(id)) opened.add(id);
      latest += 1; // a list that is on its way may no longer have this row
      draw();
      redraw();
    },
  });
  return { node, refresh };
}
