// Picks the view from the URL's fragment, and keeps it fresh.

import { key, Refused } from "./api.js";
import { card, html, name } from "./dom.js";
import { modelView } from "./model.js";
import { modelsView } from "./models.js";

const [main, trouble, pause, forget] = ["view", "trouble", "pause", "forget"].map((id) => document.getElementById(id));
let view = null;
let timer = null;
let latest = 0;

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
  const heading = html("h1", { tabindex: -1 }, name(view.title));
  document.title = `${view.title} · polyarm`;
  main.replaceChildren(heading, view.body);
  forget.hidden = !key.get();
  trouble.hidden = true;
  (view.focus ?? heading).focus();
  refresh();
}

function route() {
  const place = new URLSearchParams(location.hash.slice(1));
  open(place.get("model") ? modelView(place.get("model"), refresh) : modelsView(place.get("cursor")));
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
  const message = failure instanceof Refused ? failure.message : "The server does not answer. Trying again…";
  if (failure && trouble.textContent !== message) trouble.textContent = message;
  // A model that is costly to read is read less often.
  if (pause.ariaPressed !== "true" && !document.hidden) {
    timer = setTimeout(refresh, Math.max(failure ? 3000 : 1000, 5 * (performance.now() - started)));
  }
}

pause.onclick = () => {
  const paused = pause.ariaPressed !== "true";
  [pause.ariaPressed, pause.textContent] = [String(paused), paused ? "Resume" : "Pause"];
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
