// The Read view's cards: the recording and its playing in a few figures.

import { $, figure } from "./dom.js";
import { clock, fixed, milliseconds, noteName } from "./format.js";
import { showTab } from "./selection.js";
import { length, median } from "./spans.js";
import { state, watch } from "./store.js";

const typical = (events, field) => median(events.map((event) => event[field]));

function fill(id, ...figures) {
  $(id).replaceChildren(...figures.map(([label, value, unit]) => figure({ label, value, unit })));
}

watch(["doc"], () => {
  const { span, notes, vibratos, portamenti, audio } = state.doc;
  const compass = [...new Set([notes.low_midi, notes.high_midi].map(noteName))].join("–");
  fill(
    "recording-summary",
    [audio ? "Length" : "Length (no audio)", clock(length(span), length(span) < 10 ? 1 : 0)],
    ["Notes", `${notes.count}`],
    ["Compass", compass],
  );
  fill(
    "vibrato-summary",
    ["Found", `${vibratos.length}`],
    ["Median rate", fixed(typical(vibratos, "rate_hz"), 1), "Hz"],
    ["Median extent", fixed(typical(vibratos, "extent_st"), 2), "semitones"],
  );
  fill(
    "portamento-summary",
    ["Found", `${portamenti.length}`],
    ["Median fitted duration", milliseconds(typical(portamenti, "duration_s")), "ms"],
    ["Median interval", fixed(typical(portamenti, "interval_st"), 1), "semitones"],
  );
});

for (const button of document.querySelectorAll("[data-review]")) {
  button.onclick = () => showTab(button.dataset.review);
}
