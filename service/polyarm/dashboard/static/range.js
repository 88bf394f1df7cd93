// Which decisions the results cover. Dates are the viewer's own, and the last one is included.

import { html } from "./dom.js";

const HOURS = { "The last hour": 1, "The last 24 hours": 24, "The last 7 days": 168, "The last 30 days": 720 };

function midnight(date, daysOn) {
  const moment = new Date(`${date}T00:00`);
  moment.setDate(moment.getDate() + daysOn);
  return Number.isNaN(moment.getTime()) ? null : moment.toISOString();
}

export function rangeControl(redraw) {
  const choice = html("select", {}, ["All time", ...Object.keys(HOURS), "Dates…"].map((text) => html("option", {}, text)));
  const [from, to] = [html("input", { type: "date" }), html("input", { type: "date" })];
  const dates = html("span", { class: "controls", hidden: "" }, html("label", {}, "From ", from), html("label", {}, "To ", to));
  choice.onchange = from.onchange = to.onchange = () => {
    dates.hidden = choice.value !== "Dates…";
    redraw();
  };

  function query() {
    if (!dates.hidden) return { since: midnight(from.value, 0), until: midnight(to.value, 1) };
    return choice.value in HOURS ? { since: new Date(Date.now() - HOURS[choice.value] * 3.6e6).toISOString() } : {};
  }

  return { node: html("div", { class: "controls" }, html("label", {}, "Range ", choice), dates), query };
}
