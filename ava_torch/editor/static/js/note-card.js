// The Transfer view's sliders for one note: its vibrato, and the slide into it.

import { documentUrl, getJson, latestOnly, withQuery } from "./api.js";
import { command, settled } from "./document.js";
import { $ } from "./dom.js";
import { fixed, milliseconds, noteName } from "./format.js";
import { SLIDE_TYPES } from "./kinds.js";
import { complain } from "./notices.js";
import { play } from "./player.js";
import { bare, length, same } from "./spans.js";
import { state, watch } from "./store.js";

const form = $("note-shape");
const SLIDERS = {
  extent_st: ["vibrato", (x) => (x ? `±${fixed(100 * x, 0)} cents` : "none")],
  rate_hz: ["vibrato", (x) => `${fixed(x, 1)} Hz`],
  onset_s: ["vibrato", (x) => `${milliseconds(x)} ms`],
  sliding_s: ["slide", (x) => (x ? `${milliseconds(x)} ms` : "none")],
};

let shown = null; // {vibrato, slide} of the selected note.

const selectedNote = () =>
  state.selection && state.doc.notes.all.find((note) => same(note, state.selection));

function label(name, value) {
  form.elements[name].nextElementSibling.value = value == null ? "–" : SLIDERS[name][1](value);
}

function show(shapes) {
  shown = shapes;
  for (const [name, [kind]] of Object.entries(SLIDERS)) {
    Object.assign(form.elements[name], { disabled: !shown, value: shown?.[kind][name] ?? 0 });
    label(name, shown?.[kind][name]);
  }
  form.elements.slide_type.disabled = !shown?.slide.sliding_s;
  form.elements.slide_type.value = shown?.slide.slide_type ?? "continuous";
}

const fetchShapes = latestOnly(async () => {
  await settled();
  const note = selectedNote();
  if (!note) return;
  try {
    const measured = await getJson(withQuery(documentUrl("/note"), bare(note)));
    // What a person set is shown as they set it, and not as it measures, until a style covers it.
    const { shapes } = state.doc.shaping;
    const own = shapes.filter((shape) => shape.kind in measured && same(shape, note));
    const set = Object.fromEntries(own.map((shape) => [shape.kind, shape]));
    const slide = { ...measured.slide, ...set.slide }; // A slide may have been set without a type.
    if (note === selectedNote() && state.saving === "saved") show({ ...measured, ...set, slide });
  } catch (error) {
    complain(error);
  }
});

function refresh() {
  if (state.tab !== "transfer") return;
  const note = selectedNote();
  $("note-title").textContent = note ? `Note ${noteName(note.pitch_midi)}` : "One note";
  $("note-hint").hidden = Boolean(note);
  if (!note || !shown || !same(shown.vibrato, note)) show(null);
  if (!note) return;
  form.elements.onset_s.max = 0.8 * length(note);
  fetchShapes();
}

form.elements.slide_type.append(
  ...Object.entries(SLIDE_TYPES).map(([value, text]) => new Option(text, value)),
);
form.oninput = ({ target }) => {
  if (target.name in SLIDERS) label(target.name, target.valueAsNumber);
};
form.onchange = async ({ target }) => {
  const [kind, value] =
    target.name in SLIDERS ? [SLIDERS[target.name][0], target.valueAsNumber] : ["slide", target.value];
  shown[kind] = { ...shown[kind], [target.name]: value };
  // The server would prefer the thesis's duration, which older shapes hold, to the sliding time.
  const { duration_s, ...shape } = shown[kind];
  if (await command("/shape", { ...shape, kind })) play();
};

watch(["doc", "selection", "tab"], refresh);
