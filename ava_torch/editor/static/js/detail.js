// The selected event, magnified: a vibrato in its envelope, or a slide with its fitted curve.

import { commit, withEdge } from "./corrections.js";
import { $ } from "./dom.js";
import { onDrag } from "./drag.js";
import {
  drawCurve,
  drawHandles,
  drawLegend,
  drawPitchAxis,
  drawTimeAxis,
  pitchRange,
  timeTicks,
} from "./drawing.js";
import { fixed } from "./format.js";
import { currentKind } from "./kinds.js";
import { events, selected } from "./selection.js";
import { clamp, length, middle, overlap, valueAt, widened } from "./spans.js";
import { state, update } from "./store.js";
import { Plot, colours, faded, surface } from "./surface.js";
import { GUTTER, MARGIN } from "./timeline.js";

const CONTEXT_S = 0.22;
const CENTS_GUTTER = 52;

export let plot = null;
let framed = null;

/** The span to show. It holds still while edges move, so that the next click lands where aimed. */
function frame(event) {
  const room = framed && widened(framed.span, -0.04 * length(framed.span));
  const fits = room && event.start_s > room.start_s && event.end_s < room.end_s;
  if (!fits || framed.visit !== state.visit) {
    framed = {
      visit: state.visit,
      span: widened(event, Math.max(CONTEXT_S, length(event) * 0.15)),
    };
  }
  return framed.span;
}

const timesAcross = (span, count) =>
  Array.from({ length: count }, (_, i) => span.start_s + (length(span) * i) / (count - 1));

function normalisedTicks(event) {
  const count = plot.x(event.end_s) - plot.x(event.start_s) > 180 ? 5 : 2;
  return timesAcross(event, count).map((time_s, i) => ({ time_s, label: `${i / (count - 1)}` }));
}

function envelopeAt(event, time_s) {
  const points = event.envelope_st;
  const place = ((time_s - event.start_s) / length(event)) * (points.length - 1);
  const before = Math.min(Math.floor(place), points.length - 2);
  return points[before] + (points[before + 1] - points[before]) * (place - before);
}

/** Cents from the event's centre, or from a trill's main note, at the right. */
function drawCentsAxis(event) {
  const centre = event.lower_midi ?? valueAt(state.curves.flat, middle(event), state.doc.grid);
  const { low, high } = plot.range;
  const step = [10, 25, 50, 100, 200].find((size) => (size / 100 / (high - low)) * plot.height > 20);
  if (!step) return;
  for (let n = Math.ceil(((low - centre) * 100) / step); centre + (n * step) / 100 < high; n++) {
    const y = plot.y(centre + (n * step) / 100);
    const words = n ? `${n > 0 ? "+" : "−"}${Math.abs(n * step)}` : "0 cents";
    plot.fill(colours.wave, plot.right, Math.round(y), 4, 1);
    plot.text(words, plot.right + 7, y, colours.muted, "left");
  }
}

/** How a vibrato grows: the wait from the start of its note, and the trends of its extent and rate. */
function drawGrowth(event) {
  const { start_s, end_s, delay_s } = event;
  if (delay_s >= 0.05) {
    const from = Math.max(plot.x(start_s - delay_s), plot.left);
    plot.fill(colours.vibrato, from, plot.bottom - 6, plot.x(start_s) - from, 2);
    plot.text(`after ${fixed(delay_s, 2)} s`, plot.x(start_s) - 8, plot.bottom - 15, colours.vibrato, "right");
  }
  if (event.start_rate_hz == null) return;
  const centre = event.lower_midi ?? valueAt(state.curves.flat, middle(event), state.doc.grid);
  for (const sign of [1, -1]) {
    const ends = [
      [start_s, centre + sign * event.start_extent_st],
      [end_s, centre + sign * event.end_extent_st],
    ];
    plot.line(ends, faded(colours.vibrato, 0.7), 1, [2, 3]);
  }
  plot.text(`${fixed(event.start_rate_hz, 1)} Hz`, plot.x(start_s) + 8, plot.bottom - 15, colours.vibrato, "left");
  plot.text(`${fixed(event.end_rate_hz, 1)} Hz`, plot.x(end_s) - 8, plot.bottom - 15, colours.vibrato, "right");
}

function drawVibrato(event) {
  const { pitch, flat } = state.curves;
  const side = (sign) =>
    timesAcross(event, event.envelope_st?.length > 1 ? 240 : 0)
      .map((time_s) => {
        const centre = valueAt(flat, time_s, state.doc.grid);
        return [time_s, centre + sign * envelopeAt(event, time_s)];
      })
      .filter(([, midi]) => Number.isFinite(midi));
  plot.trace([...side(1), ...side(-1).reverse()]);
  plot.fillPath(faded(colours.vibrato, 0.13));
  for (const sign of [1, -1]) plot.line(side(sign), colours.vibrato, 1.5);
  drawGrowth(event);
  drawCurve(plot, flat, colours.wave, 1.2, [4, 3]);
  drawCurve(plot, pitch, colours.ink, 1.6);
  return [
    ["Pitch", colours.ink],
    ["Centre", colours.wave],
    ["Envelope", colours.vibrato],
  ];
}

/** How far a portamento's logistic has come, from 0 to 1. */
function progress({ slope, midpoint_s, asymmetry }, time_s) {
  const z = slope * (time_s - midpoint_s);
  const logSigmoid = Math.min(z, 0) - Math.log1p(Math.exp(-Math.abs(z)));
  const rise = Math.exp(logSigmoid / asymmetry);
  return slope > 0 ? rise : 1 - rise;
}

/** The curve that a portamento's parameters describe, with its jump if it has one. */
export function logistic(event, time_s) {
  const { from_midi, to_midi, jump_s, jump_from_midi, jump_to_midi } = event;
  const done = progress(event, time_s);
  if (jump_s == null) return from_midi + (to_midi - from_midi) * done;
  const doneAtJump = clamp(progress(event, jump_s), 0.001, 0.999);
  if (time_s < jump_s) return from_midi + ((jump_from_midi - from_midi) * done) / doneAtJump;
  return to_midi - ((to_midi - jump_to_midi) * (1 - done)) / (1 - doneAtJump);
}

function drawPortamento(event) {
  drawCurve(plot, state.curves.pitch, colours.wave, 1);
  drawCurve(plot, state.curves.flat, colours.ink, 1.6);
  if (event.slope != null) {
    const fit = (span) => timesAcross(span, 160).map((time_s) => [time_s, logistic(event, time_s)]);
    plot.line(fit(plot.span), faded(colours.portamento, 0.6), 1.2, [4, 4]);
    // The jump is left to the dashed line.
    const cut_s = clamp(event.jump_s ?? event.end_s, event.start_s, event.end_s);
    for (const side of [
      { start_s: event.start_s, end_s: cut_s - 1e-6 },
      { start_s: cut_s, end_s: event.end_s },
    ]) {
      if (length(side) > 0) plot.line(fit(side), colours.portamento, 2.4);
    }
    const steepest_s = event.midpoint_s - Math.log(event.asymmetry) / event.slope;
    plot.dot(steepest_s, logistic(event, steepest_s), colours.portamento, 4.5);
    plot.dot(steepest_s, logistic(event, steepest_s), colours.card, 2);
  }
  return [
    ["Pitch", colours.wave],
    ["Flattened", colours.ink],
    ["Logistic fit", colours.portamento],
  ];
}

function drawPitch() {
  drawCurve(plot, state.curves.pitch, colours.ink, 1.6);
  return [["Pitch", colours.ink]];
}

// Each draws an event and gives its legend. A kind that has none shows its pitch.
const DRAWINGS = { vibrato: drawVibrato, portamento: drawPortamento };

function draw(context, width, height) {
  const kind = currentKind();
  const event = selected();
  const right = width - (kind.joinsNotes ? MARGIN : CENTS_GUTTER);
  const box = { left: GUTTER, right, top: 18, bottom: height - 22 };
  $("detail").style.cursor = event ? "ew-resize" : "";
  if (!event) {
    const words = `Select a ${kind.name}, or drag across the curve above to add one.`;
    new Plot(context, box).text(words, width / 2, height / 2, colours.muted);
    return;
  }
  const span = frame(event);
  const range = kind.joinsNotes
    ? pitchRange([state.curves.pitch], widened(event, 0.1), { least: 1.3, margin: 0.14 })
    : pitchRange([state.curves.pitch], event, { least: 1.3, margin: 0.3, stray: 0.03 });
  plot = new Plot(context, box, span, range ?? { low: 60, high: 72 });
  const colour = colours[kind.name];
  const edges = state.draft?.before ? state.draft.after : event;

  const ticks = state.axis === "real" ? timeTicks(plot) : normalisedTicks(edges);
  drawTimeAxis(plot, ticks, height - 11);
  drawPitchAxis(plot);
  if (!kind.joinsNotes) drawCentsAxis(event);
  let legend;
  plot.clipped(() => {
    for (const other of events()) {
      if (other !== event && overlap(other, span)) plot.shade(other, faded(colours.wave, 0.14));
    }
    plot.shade(edges, faded(colour, 0.06));
    legend = (DRAWINGS[kind.name] ?? drawPitch)(event);
    drawHandles(plot, edges, colour);
    if (state.playing) plot.rule(state.cursor_s, colours.ink);
  });
  drawLegend(plot, legend, 8);
}

surface($("detail"), "doc curves tab selection draft axis cursor_s playing".split(" "), draw);

onDrag($("detail"), (from) => {
  const before = selected();
  if (!before) return null;
  const edge = plot.timeAt(from.x) < middle(before) ? "start_s" : "end_s";
  const move = (x) => update({ draft: { before, after: withEdge(before, edge, plot.timeAt(x)) } });
  move(from.x);
  return { move, drop: commit, click: commit, cancel: () => update({ draft: null }) };
});
