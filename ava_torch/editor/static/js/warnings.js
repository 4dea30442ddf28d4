// The passages that should not be trusted without a look, as a list that leads to each.

import { $, element } from "./dom.js";
import { capitalised, clock } from "./format.js";
import { length } from "./spans.js";
import { state, watch } from "./store.js";
import { show } from "./viewport.js";

const MOST_PASSAGES = 6;
const CONTEXT_S = 1;

function passageButton(warning) {
  return element("button", {
    className: "quiet",
    textContent: `${clock(Math.floor(warning.start_s), 0)}–${clock(Math.ceil(warning.end_s), 0)}`,
    onclick: () => show(warning.start_s - CONTEXT_S, length(warning) + 2 * CONTEXT_S),
  });
}

function row(message) {
  const passages = state.doc.warnings.filter((warning) => warning.message === message);
  const more = passages.length > MOST_PASSAGES ? `and ${passages.length - MOST_PASSAGES} more` : "";
  const buttons = passages.slice(0, MOST_PASSAGES).map(passageButton);
  return element("li", {}, `${capitalised(message)}.`, ...buttons, more);
}

watch(["doc"], () => {
  const messages = new Set(state.doc.warnings.map(({ message }) => message));
  $("warnings").replaceChildren(...[...messages].map(row));
  $("warnings").hidden = !messages.size;
});
