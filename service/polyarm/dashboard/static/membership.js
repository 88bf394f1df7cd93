// The membership set on two weights, with the outlines that it has had while being watched.

import { get, Refused } from "./api.js";
import { setChart } from "./charts.js";
import { card, html, show } from "./dom.js";

const TRAIL = 8;

export function membershipPanel(path, redraw) {
  const [x, y] = [html("select"), html("select")];
  const controls = html("div", { class: "controls" }, html("label", {}, "Across ", x), html("label", {}, "Up ", y));
  const chart = html("div", { id: "set" });
  const note = "All the weights that agree with the rewards so far. Faint outlines are earlier moments.";
  const node = card("The membership set", note, controls, chart);
  node.hidden = true;
  let outlines = [];
  let drawn = "";
  x.onchange = y.onchange = redraw;

  async function load() {
    try {
      return await get(`${path}/projection`, { x: x.value, y: y.value });
    } catch (error) {
      // The model has left this mode, or no longer has one of the chosen weights.
      if (!(error instanceof Refused && [409, 422].includes(error.status))) throw error;
      x.value = y.value = "";
      return null;
    }
  }

  async function refresh(model) {
    const asked = [x.value, y.value].join();
    const shape = model.mode.name === "membership_set" ? await load() : null;
    node.hidden = !shape;
    if (!shape) {
      outlines = [];
      return show(chart);
    }
    if (asked !== [x.value, y.value].join()) return;
    for (const [select, chosen] of [[x, shape.x], [y, shape.y]]) {
      show(select, shape.names.map((name) => html("option", { value: name }, name)));
      select.value = chosen;
    }
    const axes = JSON.stringify([shape.x, shape.y]);
    if (axes !== drawn) [outlines, drawn] = [[], axes];
    if (JSON.stringify(outlines.at(-1)) !== JSON.stringify(shape.corners)) outlines.push(shape.corners);
    // Old outlines go once they are so large that the set would be a speck inside them.
    const size = (corners) => Math.max(...corners.map(([a]) => a)) - Math.min(...corners.map(([a]) => a));
    outlines = outlines.filter((corners) => size(corners) <= 8 * size(shape.corners)).slice(-TRAIL);
    show(chart, setChart(outlines, chart.clientWidth, shape.x, shape.y));
  }

  return { node, refresh };
}
