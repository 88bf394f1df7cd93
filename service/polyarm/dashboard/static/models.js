// The list of models.

import { get } from "./api.js";
import { action, badge, card, html, name, number, onAction, show, table, words } from "./dom.js";
import { create } from "./lifecycle.js";
import { link } from "./place.js";

const newModel = () => html("div", { class: "controls" }, Object.assign(action("New model", "create"), { className: "primary" }));

function firstSteps() {
  const url = new URL(".", location.href).href.slice(0, -1);
  const curl = (method, path, body) =>
    `curl -X ${method} ${url}${path} -H 'Content-Type: application/json' -d '${JSON.stringify(body)}'`;
  const commands = [
    curl("PUT", "/models/banner", {}),
    curl("POST", "/select", { model: "banner", decision_id: "1", arms: ["plain", "sale"] }),
    curl("POST", "/reward", { model: "banner", decision_id: "1", reward: 1 }),
  ];
  return card(
    "There are no models yet",
    "A model is one question that is asked again and again, such as which banner to show.",
    newModel(),
    html("p", {}, "Or make one at a terminal, ask it to choose, and tell it what happened. With keys, add -H 'Authorization: Bearer KEY'."),
    html("pre", {}, commands.join("\n")),
    html("p", {}, "Or watch some learn:"),
    html("pre", {}, `polyarm simulate --url ${url} --scenario unit --trials 1 --rounds 5000`),
  );
}

export function modelsView(cursor) {
  const body = html("div");
  onAction(body, { create });
  let before = { time: 0, counts: new Map() };

  async function refresh() {
    const page = await get("models", { cursor });
    const seconds = (performance.now() - before.time) / 1000;
    const rate = ({ id, decisions }) => (before.counts.has(id) ? (decisions - before.counts.get(id)) / seconds : null);
    const title = ({ id }) => html("a", { href: link({ model: id }) }, name(id));
    const columns = [
      ["Model", "name", title],
      ["Policy", "optional", (model) => model.settings.policy],
      ["Decisions", "number", (model) => number(model.decisions)],
      ["Per second", "number optional", (model) => number(rate(model), 2)],
      ["Rewards", "number optional", (model) => number(model.rewards)],
      ["Mean reward", "number", (model) => number(model.mean_reward_so_far)],
      ["Warnings", "", (model) => model.warnings.map(({ code }) => badge(words(code)))],
    ];
    const pages = html(
      "div",
      { class: "controls" },
      cursor ? html("a", { href: "#" }, "First page") : null,
      page.next ? html("a", { href: `#cursor=${page.next}` }, "Next page") : null,
    );
    const list = html("section", { class: "card" }, table("Models", columns, page.items, "tall"));
    show(body, page.items.length || cursor ? [list, pages, newModel()] : firstSteps());
    before = { time: performance.now(), counts: new Map(page.items.map((m) => [m.id, m.decisions])) };
  }

  return { title: "Models", body, refresh };
}
