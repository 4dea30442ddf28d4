// The Read view's cards: the recording and its playing in a few figures.

import { $, element, figure } from "./dom.js";
import { capitalised, clock, noteName } from "./format.js";
import { KINDS } from "./kinds.js";
import { events, showTab } from "./selection.js";
import { length } from "./spans.js";
import { state, watch } from "./store.js";

watch(["doc"], () => {
  const { span, notes, audio } = state.doc;
  const compass = [...new Set([notes.low_midi, notes.high_midi].map(noteName))].join("–");
  $("recording-summary").replaceChildren(
    figure({ label: audio ? "Length" : "Length (no audio)", value: clock(length(span), length(span) < 10 ? 1 : 0) }),
    figure({ label: "Notes", value: notes.count }),
    figure({ label: "Compass", value: compass }),
  );
});

for (const kind of KINDS) {
  const review = element("button", { className: "quiet", onclick: () => showTab(kind.name) }, "Review →");
  const bar = element("div", { className: "bar" }, element("h2", {}, capitalised(kind.name)), review);
  const figures = element("dl", { id: `${kind.name}-summary`, className: "figures" });
  const card = $("read-panel").appendChild(element("section", { className: "card" }, bar, figures));
  card.style.setProperty("--accent", `var(--${kind.name})`);
  watch(["doc"], () => {
    const found = { label: "Found", value: events(kind).length };
    figures.replaceChildren(...[found, ...kind.summary(events(kind))].map(figure));
  });
}
$("read-panel").style.setProperty("--cards", 1 + KINDS.length);
