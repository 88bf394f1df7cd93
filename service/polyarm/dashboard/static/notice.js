// The line at the foot of the window that says what was just done, and offers to undo it.

import { html } from "./dom.js";

const node = document.getElementById("notice");

export function announce(message, undo) {
  const [back, close] = [html("button", { type: "button" }, "Undo"), html("button", { type: "button" }, "Dismiss")];
  [back.onclick, close.onclick] = [undo, dismiss];
  node.replaceChildren(html("div", {}, html("span", {}, message), undo ? back : null, close));
}

export function dismiss() {
  node.replaceChildren();
}
