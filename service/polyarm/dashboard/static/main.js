// Picks the view from the URL's fragment, and keeps it fresh.

import { key, Refused, Unreachable } from "./api.js";
import { closeDialog } from "./dialog.js";
import { card, html, name } from "./dom.js";
import { modelView } from "./model.js";
import { modelsView } from "./models.js";
import { dismiss } from "./notice.js";
import { place } from "./place.js";

const [main, trouble, freeze, forget] = ["view", "trouble", "freeze", "forget"].map((id) => document.getElementById(id));
let view = null;
let timer = null;
let latest = 0;
let isFrozen = false;

function keyView(reason) {
  const input = html("input", { type: "password", autocomplete: "off", required: "", pattern: "[ -~]+" });
  const form = html("form", { class: "controls" }, html("label", {}, "Admin key ", input), html("button", {}, "Open"));
  form.onsubmit = (event) => {
    event.preventDefault();
    key.set(input.value.trim());
    route();
  };
  return { title: "Sign in", body: card("This server has keys", reason, form), focus: input };
}

function open(next) {
  view = next;
  closeDialog();
  dismiss();
  const heading = html("h1", { tabindex: -1 }, name(view.title));
  document.title = `${view.title} · polyarm`;
  main.replaceChildren(heading, view.body);
  forget.hidden = !key.get();
  trouble.hidden = true;
  (view.focus ?? heading).focus();
  refresh();
}

function route() {
  const { model, metric = "", cursor } = Object.fromEntries(place());
  open(model ? modelView(model, metric, refresh) : modelsView(cursor));
}

async function refresh() {
  clearTimeout(timer);
  const [turn, started] = [++latest, performance.now()];
  if (!view.refresh) return;
  const failure = await view.refresh().then(() => null, (error) => error);
  if (turn !== latest) return;
  if (failure instanceof Refused && [401, 403].includes(failure.status)) {
    const reason = key.get() || failure.status === 403 ? failure.message : "The key is kept in this tab only.";
    key.forget();
    return open(keyView(reason));
  }
  trouble.hidden = !failure;
  if (failure && !(failure instanceof Refused || failure instanceof Unreachable)) reportError(failure);
  const message = failure instanceof Unreachable && !isFrozen ? `${failure.message} Trying again…` : failure?.message;
  if (failure && trouble.textContent !== message) trouble.textContent = message;
  // A model that is costly to read is read less often.
  if (!isFrozen && !document.hidden) {
    timer = setTimeout(refresh, Math.max(failure ? 3000 : 1000, 5 * (performance.now() - started)));
  }
}

freeze.onclick = () => {
  isFrozen = !isFrozen;
  freeze.textContent = isFrozen ? "Start refreshing" : "Stop refreshing";
  freeze.classList.toggle("primary", isFrozen);
  refresh();
};
forget.onclick = () => {
  key.forget();
  route();
};
let width = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === width) return;
  width = innerWidth;
  clearTimeout(timer);
  timer = setTimeout(refresh, 150);
});
addEventListener("hashchange", route);
document.addEventListener("visibilitychange", refresh);
route();
