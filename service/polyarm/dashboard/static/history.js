// The changes to a model's settings. Each has a number, by which the charts mark it.

import { get } from "./api.js";
import { action, html } from "./dom.js";
import { differences, reversal } from "./steering.js";
import { summary, when } from "./wording.js";

const LATEST = 8;

// The history only grows, so only its last page is read again.
export function historyReader(path) {
  let known = {};
  return async function read({ created_at }) {
    let { settled, cursor } = known.created_at === created_at ? known : { settled: [] };
    for (;;) {
      const { items, next } = await get(`${path}/history`, { cursor });
      const entries = [...settled, ...items.map((item, k) => ({ ...item, number: settled.length + k + 1, text: summary(item.changes) }))];
      if (!next) return entries;
      [settled, cursor] = [entries, next];
      known = { created_at, settled, cursor };
    }
  };
}

export function historyList(model, entries, showsAll) {
  const item = (mark, text, at, by, button) =>
    html("li", {}, html("span", { class: mark ? "pin" : "" }, mark), html("div", {}, text, html("div", { class: "quiet" }, when(at), by)), button);
  function row({ number, text, at, by, changes }) {
    const isInForce = Object.keys(differences(model.settings, reversal(changes, model.settings))).length > 0;
    const who = by === "anonymous" ? "" : ` · by ${by === "polyarm" ? "polyarm itself" : by}`;
    return item(String(number), text, at, who, isInForce && action("Undo", "undo", number, `Undo change ${number}`));
  }
  const isCut = !showsAll && entries.length > LATEST;
  const created = !isCut && item("", "Created the model.", model.created_at, "", action("Delete", "delete", undefined, "Delete the model"));
  return [
    html("ol", { class: "history" }, entries.slice(isCut ? -LATEST : 0).reverse().map(row), created),
    entries.length > LATEST && html("div", { class: "controls" }, action(isCut ? `Show all ${entries.length}` : "Show the latest", "history")),
  ];
}
