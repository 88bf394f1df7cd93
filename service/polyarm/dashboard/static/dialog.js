// Asks before a change. The dialog is outside the view, so a refresh leaves it alone.

import { Refused, Unreachable } from "./api.js";
import { html, show } from "./dom.js";

// From `explain`: the form cannot be sent yet, and why.
export class Unready extends Error {}

// From `run`: nothing was changed, and the user has to look again. `verb` renames the button.
export class Reconsider extends Error {
  constructor(message, verb) {
    super(message);
    this.verb = verb;
  }
}

function cause(error) {
  if (error instanceof Reconsider) return error.message;
  if (error instanceof Refused && error.status < 500) {
    const faults = error.errors.map(({ pointer, detail }) => `${pointer ? `${pointer.slice(1)}: ` : ""}${detail.replace(/\.$/, "")}.`);
    return `The server refused, and nothing has changed. ${faults.join(" ") || error.message}`;
  }
  if (!(error instanceof Refused || error instanceof Unreachable)) reportError(error);
  return `${error.message} The change may not have been made. It is safe to try again.`;
}

// `explain` gives the sentences that say what will happen, as the fields stand. `run` does it, and
// may return what is to follow once the dialog has closed.
export function ask({ title, fields = [], verb, isFinal = false, explain, run }) {
  const effects = html("div", { class: "effects", "aria-live": "polite" });
  const refusal = html("p", { class: "refusal", role: "alert", hidden: "" });
  const [cancel, confirm] = [html("button", { type: "button" }, "Cancel"), html("button", { class: isFinal ? "danger" : "primary" }, verb)];
  const inputs = html("fieldset", {}, fields);
  const heading = html("h2", { id: "question" }, title);
  const form = html("form", { novalidate: "" }, heading, inputs, effects, refusal, html("div", { class: "buttons" }, cancel, confirm));
  const dialog = html("dialog", { "aria-labelledby": "question" }, form);
  let isBusy = false;

  function update() {
    try {
      show(effects, html("h3", {}, "What will happen"), html("ul", {}, explain().map((sentence) => html("li", {}, sentence))));
      confirm.disabled = false;
    } catch (error) {
      if (!(error instanceof Unready)) throw error;
      show(effects, html("p", { class: "quiet" }, error.message));
      confirm.disabled = true;
    }
  }

  function setBusy(value, label) {
    isBusy = inputs.disabled = cancel.disabled = confirm.disabled = value;
    confirm.textContent = label;
  }

  form.oninput = update;
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (confirm.disabled) return;
    refusal.hidden = true;
    setBusy(true, "Working…");
    try {
      const then = await run();
      dialog.close();
      then?.();
    } catch (error) {
      setBusy(false, error.verb ?? verb);
      update();
      [refusal.hidden, refusal.textContent] = [false, cause(error)];
      cancel.focus();
    }
  };
  cancel.onclick = () => dialog.close();
  dialog.addEventListener("cancel", (event) => isBusy && event.preventDefault());
  dialog.onclose = () => dialog.remove();
  closeDialog();
  update();
  document.body.append(dialog);
  dialog.showModal();
  (inputs.querySelector("input, select, textarea") ?? cancel).focus();
}

export function closeDialog() {
  document.querySelector("dialog")?.remove();
}
