// The Read view's corrections: the pitch of the selected passage, and the notes.

import { documentUrl, getJson, withQuery } from "./api.js";
import { command, settled } from "./document.js";
import { $, bindToggle, element, toggle } from "./dom.js";
import { noteName } from "./format.js";
import { inform, withProgress } from "./notices.js";
import { select } from "./selection.js";
import { bare, median, overlap } from "./spans.js";
import { state, update, watch } from "./store.js";
import { LINE_COLOURS } from "./surface.js";

/** Let `act` have the selected passage, or say that there is none. */
const onPassage = (act) => () => {
  if (state.tab !== "read") return;
  if (state.selection) act(bare(state.selection));
  else inform("Drag across the curve, or click a note, to select it first.");
};

const correct = (action) => onPassage((span) => command("/pitch", { action, ...span }));

export const [raise, lower, erase] = ["up", "down", "erase"].map(correct);

export function trackIn(box) {
  update({ boxing: false, box: null, candidates: [] });
  select(box);
  const { low_midi, high_midi } = box;
  command("/pitch", { action: "box", ...bare(box), low_midi, high_midi });
}

export const toggleBox = () => state.tab === "read" && state.doc.audio && toggle("boxing");

export const findCandidates = onPassage((span) =>
  withProgress("Looking for other lines", async () => {
    await settled();
    const { candidates } = await getJson(withQuery(documentUrl("/candidates"), span));
    update({ candidates, spectrogram: true });
    if (!candidates.length) inform("No other line was found. Try drawing a box around it.");
  }),
);

export function split(time_s = state.cursor_s) {
  if (state.tab !== "read") return;
  command("/notes", { action: "split", start_s: time_s, end_s: time_s });
  select(null);
}

export const merge = onPassage((span) => command("/notes", { action: "merge", ...span }));

export function moveNote(before, after) {
  command("/notes", { action: "move", before: bare(before), ...bare(after) });
  select(after);
}

function showCandidates() {
  const buttons = state.candidates.map((line, i) => {
    const point = (pointedAt) => () => update({ pointedAt });
    return element(
      "button",
      {
        className: `candidate ${LINE_COLOURS[i]}`,
        onclick: () => trackIn({ ...line, ...state.selection }),
        onpointerenter: point(line),
        onpointerleave: point(null),
        onfocus: point(line),
        onblur: point(null),
      },
      `Near ${noteName(median(line.midi))}`,
    );
  });
  $("candidates").replaceChildren(...buttons);
}

function showTools() {
  const { doc, selection } = state;
  for (const id of ["raise", "lower", "erase", "restore", "find-candidates", "merge"]) {
    $(id).disabled = !selection;
  }
  for (const id of ["find-candidates", "box", "tone"]) $(id).hidden = !doc.audio;
  const cursor = { start_s: state.cursor_s, end_s: state.cursor_s };
  $("split").disabled = !doc.notes.all.some((note) => overlap(note, cursor));
}

watch(["candidates"], showCandidates);
watch(["doc", "selection", "cursor_s"], showTools);
watch(["selection", "tab"], () => state.candidates.length && update({ candidates: [] }));
watch(["tab"], () => update({ boxing: false }));
watch(["boxing"], () => update({ spectrogram: state.spectrogram || state.boxing, box: null }));

bindToggle($("box"), "boxing");
bindToggle($("tone"), "tone");
$("raise").onclick = raise;
$("lower").onclick = lower;
$("erase").onclick = erase;
$("restore").onclick = correct("restore");
$("find-candidates").onclick = findCandidates;
$("split").onclick = () => split();
$("merge").onclick = merge;
