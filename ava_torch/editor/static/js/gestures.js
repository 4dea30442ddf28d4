// The mouse on the timeline: selecting, drawing, moving, panning and zooming.

import { addAt, commit, withEdge } from "./corrections.js";
import { $ } from "./dom.js";
import { onDrag, pointerIn } from "./drag.js";
import { clock, tunedName } from "./format.js";
import { currentKind } from "./kinds.js";
import { seek } from "./player.js";
import { events, select, selected } from "./selection.js";
import { between, clamp, length, placed, valueAt } from "./spans.js";
import { state, update } from "./store.js";
import { lane } from "./timeline.js";
import { pan, show, zoom } from "./viewport.js";

const REACH = 6; // Pixels from an edge within which it can be taken.

const canvas = $("timeline");
const timeAt = (x) => clamp(lane.timeAt(x), state.doc.span.start_s, state.doc.span.end_s);

/** The event under `x`, and its edge if that is near. The selected one has the first claim. */
function hit(x) {
  const candidates = [selected(), ...events()].filter(Boolean);
  for (const event of candidates) {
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

function correcting(from) {
  const { event = null, edge } = hit(from.x);
  const anchor_s = timeAt(from.x);
  const reshape = (time_s) => {
    if (!event) return between(anchor_s, time_s);
    if (edge) return withEdge(event, edge, event[edge] + time_s - anchor_s);
    return placed(event.start_s + time_s - anchor_s, length(event), state.doc.span);
  };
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
  return currentKind() ? correcting(from) : marking(from);
});

canvas.ondblclick = (event) => {
  const { x, y } = pointerIn(canvas, event);
  if (currentKind() && y >= lane.top && !hit(x).event) addAt(timeAt(x));
};

canvas.onpointermove = (event) => {
  if (!lane || event.buttons) return;
  const { x, y } = pointerIn(canvas, event);
  const { event: under, edge } = hit(x);
  const inLane = edge ? "ew-resize" : under ? "pointer" : "crosshair";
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
