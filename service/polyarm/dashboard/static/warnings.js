// What is wrong with a model now.

import { action, html, words } from "./dom.js";
import { sentence } from "./wording.js";

const SPOIL_A_PERIOD = ["rewards_stopped", "sample_ratio_mismatch"];

export function warnings(found) {
  return found.map(({ code, message }) =>
    html(
      "div",
      { class: "warning" },
      html("p", {}, html("strong", {}, `${sentence(words(code))}. `), message),
      SPOIL_A_PERIOD.includes(code) && action("Leave out a period", "ignore"),
    ),
  );
}
