// The fields of a dialog. Each has a `node`, and a `read` that gives its value or says what it lacks.

import { Unready } from "./dialog.js";
import { html } from "./dom.js";

let serial = 0;

export function need(condition, message) {
  if (!condition) throw new Unready(message);
}

function field(label, hint, read, input, ...beside) {
  input.id = `field-${++serial}`;
  if (hint) input.setAttribute("aria-describedby", `${input.id}-hint`);
  const note = hint ? html("p", { class: "quiet", id: `${input.id}-hint` }, hint) : null;
  return { node: html("div", { class: "field" }, html("label", { for: input.id }, label), html("div", {}, input, beside), note), read };
}

export const pair = (...fields) => html("div", { class: "pair" }, fields.map(({ node }) => node));

export function text(label, { value = "", hint, suggestions = [] } = {}) {
  const list = html("datalist", { id: `list-${++serial}` }, suggestions.map((item) => html("option", { value: item })));
  const input = html("input", { value, autocomplete: "off", autocapitalize: "off", spellcheck: false, ...(suggestions.length && { list: list.id }) });
  return field(label, hint, () => input.value.trim(), input, list);
}

export function lines(label, { hint } = {}) {
  const input = html("textarea", { rows: 3, autocapitalize: "off", spellcheck: false });
  return field(label, hint, () => input.value.split("\n").map((line) => line.trim()).filter(Boolean), input);
}

// Each option is [value, label].
export function choice(label, options) {
  const input = html("select", {}, options.map(([, shown]) => html("option", {}, shown)));
  return field(label, undefined, () => options[input.selectedIndex][0], input);
}

// It is typed in percent, and read as a share.
export function share(label, { value, hint } = {}) {
  const shown = String(+(100 * value).toPrecision(12));
  const input = html("input", { type: "number", min: 0, max: 100, step: "any", required: "", value: shown });
  function read() {
    need(input.validity.valid, `${label}: give a percentage from 0 to 100.`);
    return input.value === shown ? value : +(input.valueAsNumber / 100).toPrecision(12);
  }
  return field(label, hint, read, input, "%");
}

export function seconds(label) {
  const input = html("input", { type: "number", min: 0, step: "any", value: 1 });
  const units = Object.entries({ minutes: 60, hours: 3600, days: 86400 }).map(([name, value]) => html("option", { value }, name));
  const unit = html("select", { "aria-label": "Unit of time" }, units);
  unit.value = 3600;
  function read() {
    need(input.valueAsNumber > 0, `${label}: give a time above 0.`);
    return input.valueAsNumber * unit.value;
  }
  return field(label, undefined, read, input, unit);
}

// It is typed in the viewer's zone, and read in UTC. Empty is undefined.
export function time(label, { value, hint } = {}) {
  const local = (date) => new Date(date - date.getTimezoneOffset() * 6e4).toISOString().slice(0, 19);
  const input = html("input", { type: "datetime-local", step: 1, max: "9999-12-30T00:00", value: value ? local(new Date(value)) : "" });
  const shown = input.value;
  function read() {
    need(input.validity.valid, `${label}: give both the date and the time.`);
    return input.value === shown ? value : input.value ? new Date(input.value).toISOString() : undefined;
  }
  return field(label, hint, read, input);
}
