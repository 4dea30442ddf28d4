// The score behind a recording: its bars and written notes, and moving a wrong match.

import { command } from "./document.js";
import { $, element } from "./dom.js";
import { noteName } from "./format.js";
import { middle, overlap, same } from "./spans.js";
import { state, watch } from "./store.js";
import { colours, faded } from "./surface.js";

const CHOICES = 16; // Written notes to either side.
const LABEL_GAP = 8;
const SAME_S = 0.02;

/** The ruler's second row: a line and a number for each bar that has room for one. */
export function drawBars(ruler, lane) {
  let free = -Infinity;
  for (const { time_s, bar } of state.doc.match.barlines) {
    const x = ruler.x(time_s);
    if (x < free || x > ruler.right) continue;
    free = x + ruler.context.measureText(bar).width + LABEL_GAP;
    if (x < ruler.left) continue;
    ruler.rule(time_s, colours.muted);
    lane.rule(time_s, faded(colours.muted, 0.35));
    ruler.text(bar, x + 4, ruler.top + ruler.height / 2, colours.ink, "left");
  }
  ruler.text("Bar", ruler.left - 8, ruler.top + ruler.height / 2, colours.muted, "right");
}

/** A box around each written note, dashed if it was not heard, and a dot on each pin. */
export function drawWrittenNotes(plot, height) {
  const { context } = plot;
  const { notes, unmatched, pins } = state.doc.match;
  for (const passage of unmatched) plot.shade(passage, faded(colours.caution, 0.1));
  for (const note of notes.filter((own) => overlap(own, plot.span))) {
    const [x, right] = [plot.x(note.start_s), plot.x(note.end_s)];
    const isMissing = note.status !== "heard" && note.status !== "covered";
    const colour = isMissing ? colours.caution : faded(colours.muted, 0.7);
    Object.assign(context, { strokeStyle: colour, lineWidth: 1 });
    context.setLineDash(note.status === "heard" ? [] : [3, 2]);
    context.strokeRect(x + 0.5, plot.y(note.pitch_midi) - height / 2, right - x - 1, height);
    if (note.status === "wrong" && x >= plot.left) {
      // The words go on the side of the box that the curve is not on.
      const side = note.played_midi > note.written_midi ? 1 : -1;
      const y = plot.y(note.pitch_midi) + side * (height / 2 + LABEL_GAP);
      plot.text(`Wrong: ${noteName(note.played_midi)}`, x, y, colour, "left");
    }
  }
  context.setLineDash([]);
  for (const { time_s } of pins) {
    const note = state.doc.notes.all.find((own) => Math.abs(own.start_s - time_s) < SAME_S);
    if (note) plot.dot(time_s, note.pitch_midi, colours.ink, 3.5);
  }
}

const selectedNote = () =>
  state.selection && state.doc.notes.all.find((note) => same(note, state.selection));

const nameOf = ({ bar, beat, written_midi }) =>
  `Bar ${bar}, beat ${Number(beat.toFixed(2))}: ${noteName(written_midi)}`;

/** The written notes around a heard one, with its own chosen. */
function choicesFor(heard) {
  const { notes } = state.doc.match;
  const time_s = middle(heard);
  const own = notes.findIndex(
    (note) =>
      ["heard", "wrong"].includes(note.status) && note.start_s <= time_s && time_s < note.end_s,
  );
  const nearest = own < 0 ? notes.findLastIndex((note) => note.start_s <= time_s) : own;
  const near = notes.slice(Math.max(nearest - CHOICES, 0), nearest + CHOICES + 1);
  const options = near.map((note) => new Option(nameOf(note), note.id, false, note === notes[own]));
  const none = new Option("Not in the score", "", false, own < 0);
  if (notes[own]?.status !== "wrong") return [none, ...options];
  // The written note is left free to be chosen, which says that it is only out of tune.
  const wrong = new Option("A wrong note", "", false, true);
  options[near.indexOf(notes[own])].selected = false;
  return [Object.assign(wrong, { disabled: true }), ...options, none];
}

function show() {
  const { match } = state.doc;
  $("match").hidden = !match;
  if (!match) return;
  $("match-words").replaceChildren(...match.sentences.map((words) => element("span", {}, words)));
  $("match-tools").hidden = !match.movable;
  const heard = selectedNote();
  $("written-note").replaceChildren(...(heard ? choicesFor(heard) : [new Option("Click a note")]));
  $("written-note").disabled = !heard;
  $("unpin").hidden = !match.pins.some(({ time_s }) => Math.abs(time_s - heard?.start_s) < SAME_S);
}

$("written-note").onchange = ({ target }) => {
  command("/match", { time_s: selectedNote().start_s, written_id: target.value });
  target.blur(); // Gives the keys back to the page.
};
$("unpin").onclick = () => command("/match", { time_s: selectedNote().start_s, unpin: true });

watch(["doc", "selection"], show);
