// Creates a model, and undoes that by deleting it.

import { get, modelPath, send } from "./api.js";
import { ask, Reconsider } from "./dialog.js";
import { number } from "./dom.js";
import { effects } from "./effects.js";
import * as field from "./fields.js";
import { need } from "./fields.js";
import { announce } from "./notice.js";
import { go } from "./place.js";
import { duration, GOALS, names, quoted } from "./wording.js";

export function create() {
  const id = field.text("Name", { hint: "Your code asks for the model by this, such as home-banner." });
  const arms = field.lines("Arms", { hint: "One on each line, with what you show today first. Leave it empty if each request names its arms." });
  const silence = field.choice("You will report", [[0, "Only successes, such as clicks"], [null, "A reward for every decision"]]);
  const [wait, holdout] = [field.seconds("Wait for a reward"), field.share("Holdout", { value: 0.1 })];
  const goal = field.choice("Goal", Object.entries(GOALS));
  const read = () => ({
    arms: arms.read().length ? arms.read() : null,
    default_reward: silence.read(),
    reward_window_seconds: wait.read(),
    holdout: holdout.read(),
    goal: goal.read(),
  });

  function explain() {
    need(id.read(), "Name the model.");
    need(![".", ".."].includes(id.read()), "The name goes into URLs, so it cannot be . or ..");
    const settings = read();
    return [
      `${quoted(id.read())} will choose among ${settings.arms ? names(settings.arms) : "the arms that each request names"}, once your code asks it to.`,
      `A decision with no reward after ${duration(settings.reward_window_seconds)} ${settings.default_reward === null ? "is not learned from" : "counts as 0"}.`,
      ...effects({ holdout: {}, goal: {} }, settings),
    ];
  }

  async function run() {
    const taken = new Reconsider(`There is already a model ${quoted(id.read())}, and it has not been changed. Choose another name.`);
    const sent = send("PUT", modelPath(id.read()), { body: read() });
    const { status, answer } = await sent.catch((error) => Promise.reject(error.code === "model_conflict" ? taken : error));
    if (status !== 201) throw taken;
    return () => {
      go({ model: answer.id });
      announce(`Created ${quoted(answer.id)}.`, () => remove(answer));
    };
  }

  ask({ title: "New model", verb: "Create", fields: [id.node, arms.node, field.pair(silence, wait), field.pair(goal, holdout)], explain, run });
}

export function remove({ id, decisions }) {
  const typed = field.text("The model's name", { hint: "A model that has made decisions is deleted only by name." });
  typed.node.hidden = !decisions;

  function explain() {
    const lost = decisions ? `, with its ${number(decisions)} decisions, its results and its history` : ". It has made no decisions";
    need(!decisions || typed.read() === id, `This deletes the model for good${lost}. Type ${quoted(id)} to go on.`);
    return [`${quoted(id)} will be deleted${lost}.`, "Requests for it will fail. This cannot be undone."];
  }

  async function run() {
    const had = decisions;
    ({ decisions } = await get(modelPath(id)));
    typed.node.hidden = !decisions;
    if (decisions && !had) throw new Reconsider("The model has made decisions by now, so it was not deleted.");
    await send("DELETE", modelPath(id));
    return () => {
      go({});
      announce(`Deleted ${quoted(id)}.`);
    };
  }

  ask({ title: `Delete ${quoted(id)}?`, verb: "Delete", isFinal: true, fields: [typed.node], explain, run });
}
