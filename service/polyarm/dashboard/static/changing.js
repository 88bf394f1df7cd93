// Carries out a change of settings: explains it, asks, sends it, and offers to undo it.

import { get, modelPath, Refused, send } from "./api.js";
import { ask, Reconsider, Unready } from "./dialog.js";
import { html } from "./dom.js";
import { effects, recreation } from "./effects.js";
import { need } from "./fields.js";
import { keepsNumbers, same } from "./json.js";
import { announce } from "./notice.js";
import { differences, reversal } from "./steering.js";
import { summary } from "./wording.js";

// `wanted` takes the present settings, and gives those to change. `notes` takes the same, and gives
// more to say. `done` is called after a change.
export function change(model, done, { title, fields, verb, wanted, notes = () => [], unchanged = "Nothing would change yet." }) {
  const path = modelPath(model.id);
  let { settings } = model;
  let partial = false;

  function plan() {
    const changes = differences(settings, wanted(settings));
    need(Object.keys(changes).length, unchanged);
    const body = Object.fromEntries(Object.entries(changes).map(([setting, { to }]) => [setting, to]));
    const hasNumbers = body.arms?.some((arm) => typeof arm.value !== "string" && /\d/.test(JSON.stringify(arm.value)));
    need(keepsNumbers || !hasNumbers, "This browser could alter the numbers in the arms' values. Use a newer one, or the API.");
    return { body, told: [...effects(changes, { ...settings, ...body }), ...notes(settings).filter(Boolean), ...recreation(changes)] };
  }

  function explain() {
    try {
      return plan().told;
    } catch (error) {
      if (error instanceof Unready) return null;
      throw error;
    }
  }

  async function run() {
    // A setting is replaced as a whole, so it is built on the newest, not on what the dialog opened with.
    const agreed = explain();
    ({ settings } = await get(path));
    if (!same(agreed, explain())) throw new Reconsider("The settings were changed while this was open, so nothing was sent. Check what will happen now.");
    const { body } = plan();
    const { answer } = await send("PATCH", path, { body, query: { partial } }).catch((error) => {
      if (!(error instanceof Refused && error.code === "log_not_whole")) throw error;
      partial = true;
      const cause = "Nothing has changed: retention has removed older decisions from the log. If you go on, the model and its results forget them, and undoing will not bring them back.";
      throw new Reconsider(cause, "Go on, and forget them");
    });
    const made = differences(settings, Object.fromEntries(Object.keys(body).map((setting) => [setting, answer.settings[setting]])));
    return () => {
      announce(summary(made), () => undo(answer, done, made));
      done();
    };
  }

  ask({ title, fields, verb, explain: () => plan().told, run });
}

export function undo(model, done, changes) {
  change(model, done, {
    title: "Undo this change?",
    fields: [html("div", {}, summary(changes))],
    verb: "Undo",
    wanted: (settings) => reversal(changes, settings),
    notes: () => ["Decisions that were made in the meantime stay as they were."],
    unchanged: "The settings are already as they were before it.",
  });
}
