// The mouse on the timeline: selecting, drawing, moving, panning and zooming.

import { addAt, commit, withEdge } from "./corrections.js";
import { $ } from "./dom.js";
import { onDrag, pointerIn } from "./drag.js";
import { clock, tunedName } from "./format.js";
import { currentKind } from "./kinds.js";
import { moveNote, split, trackIn } from "./passage.js";
import { seek } from "./player.js";
import { events, select, selected } from "./selection.js";
import { between, clamp, length, placed, same, valueAt } from "./spans.js";
import { state, update } from "./store.js";
import { lane, noteHeight } from "./timeline.js";
import { pan, show, zoom } from "./viewport.js";

const REACH = 6; // Pixels from an edge within which it can be taken.

const canvas = $("timeline");
const timeAt = (x) => clamp(lane.timeAt(x), state.doc.span.start_s, state.doc.span.end_s);

/** The event under `x`, and its edge if that is near. The selected one has the first claim. */
function hit(x, candidates = [selected(), ...events()]) {
  for (const event of candidates.filter(Boolean)) {
    const [left, right] = [lane.x(event.start_s), lane.x(event.end_s)];
    const inward = Math.min(REACH, (right - left) / 3);
    if (x >= left - REACH && x <= left + inward) return { event, edge: "start_s" };
    if (x >= right - inward && x <= right + REACH) return { event, edge: "end_s" };
    if (x > left && x < right) return { event };
  }
  return {};
}

function panning(from) {
  const { start_s } = state.view;
  return {
    move: (x) => show(start_s - ((x - from.x) / lane.width) * length(state.view)),
    click: () => seek(timeAt(from.x)),
  };
}

function marking(from) {
  const anchor_s = timeAt(from.x);
  return {
    move: (x) => update({ selection: between(anchor_s, timeAt(x)) }),
    drop: () => select(length(state.selection) < 0.02 ? null : state.selection),
    click: () => seek(anchor_s),
  };
}

/** The note whose bar is under the pointer, and its edge if that is near. */
function noteAt({ x, y }) {
  const near = (note) => Math.abs(lane.y(note.pitch_midi) - y) < noteHeight(lane) / 2 + 3;
  const notes = currentKind() ? [] : state.doc.notes.all.filter(near);
  const chosen = notes.find((note) => state.selection && same(note, state.selection));
  return hit(x, [chosen, ...notes]);
}

/** A click selects the note. In the Read view its edges can be dragged, and once selected, itself. */
function handlingNote(from, { event: note, edge }) {
  const anchor_s = timeAt(from.x);
  const click = () => {
    update({ cursor_s: anchor_s });
    select(note);
  };
  const isSelected = state.selection && same(note, state.selection);
  if (state.tab !== "read" || !(edge || isSelected)) return { ...marking(from), click };
  return {
    move: (x) => update({ draft: { before: note, after: dragged(note, edge, timeAt(x) - anchor_s) } }),
    drop: () => moveNote(note, state.draft.after),
    click,
    cancel: () => update({ draft: null }),
  };
}

function boxing(from) {
  const corner = (x, y) => [timeAt(x), lane.valueAt(clamp(y, lane.top, lane.bottom))];
  const [anchor_s, anchor_midi] = corner(from.x, from.y);
  return {
    move: (x, y) => {
      const [time_s, midi] = corner(x, y);
      const [low_midi, high_midi] = [Math.min(midi, anchor_midi), Math.max(midi, anchor_midi)];
      update({ box: { ...between(anchor_s, time_s), low_midi, high_midi } });
    },
    drop: () => trackIn(state.box),
    cancel: () => update({ box: null }),
  };
}

function dragged(span, edge, by_s) {
  if (edge) return withEdge(span, edge, span[edge] + by_s);
  return placed(span.start_s + by_s, length(span), state.doc.span);
}

function correcting(from) {
  const { event = null, edge } = hit(from.x);
  const anchor_s = timeAt(from.x);
  const reshape = (time_s) =>
    event ? dragged(event, edge, time_s - anchor_s) : between(anchor_s, time_s);
  if (event && event !== selected()) select(event);
  return {
    move: (x) => update({ draft: { before: event, after: reshape(timeAt(x)) } }),
    drop: commit,
    click: () => event || seek(anchor_s),
    cancel: () => update({ draft: null }),
  };
}

onDrag(canvas, (from) => {
  if (!lane || from.x < lane.left - REACH) return null;
  if (from.y < lane.top) return panning(from);
  if (currentKind()) return correcting(from);
  if (state.boxing) return boxing(from);
  const found = noteAt(from);
  return found.event ? handlingNote(from, found) : marking(from);
});

canvas.ondblclick = (event) => {
  const { x, y } = pointerIn(canvas, event);
  if (currentKind() && y >= lane.top && !hit(x).event) addAt(timeAt(x));
  else if (noteAt({ x, y }).event) split(timeAt(x));
};

canvas.onpointermove = (event) => {
  if (!lane || event.buttons) return;
  const { x, y } = pointerIn(canvas, event);
  const { event: under, edge } = currentKind() || state.boxing ? hit(x) : noteAt({ x, y });
  const inLane = edge && state.tab !== "transfer" ? "ew-resize" : under ? "pointer" : "crosshair";
  canvas.style.cursor = y < lane.top ? "grab" : inLane;
  const midi = valueAt(state.curves.pitch, timeAt(x), state.doc.grid);
  const hertz = (440 * 2 ** ((midi - 69) / 12)).toFixed(1);
  const pitch = Number.isFinite(midi) ? `${tunedName(midi)} · ${hertz} Hz` : "no pitch";
  $("readout").textContent = `${clock(timeAt(x))} · ${pitch}`;
};
canvas.onpointerleave = () => ($("readout").textContent = "");

canvas.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    const unit = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30;
    const [across, down] = [event.deltaX * unit, event.deltaY * unit];
    if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
      pan(((across || down) / lane.width) * length(state.view));
    } else {
      // A pinch on a trackpad comes as small steps with Ctrl held.
      const steps = clamp(down / (event.ctrlKey ? 100 : 400), -0.5, 0.5);
      zoom(Math.exp(-steps), timeAt(pointerIn(canvas, event).x));
    }
  },
  { passive: false },
);
