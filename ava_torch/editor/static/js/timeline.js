// The main picture: ruler, waveform and pitch curve, with the events shaded.

import { $ } from "./dom.js";
import {
  drawCurve,
  drawHandles,
  drawLegend,
  drawPitchAxis,
  drawTimeAxis,
  pitchRange,
  timeTicks,
} from "./drawing.js";
import { KINDS, currentKind } from "./kinds.js";
import { drawBars, drawWrittenNotes } from "./match.js";
import { events, selected } from "./selection.js";
import { clamp, median, middle, overlap, same } from "./spans.js";
import { drawSpectrogram } from "./spectrogram.js";
import { state } from "./store.js";
import { LINE_COLOURS, Plot, colours, faded, surface } from "./surface.js";
import { drawWaveform } from "./waveform.js";

export const GUTTER = 46;
export const MARGIN = 12;
const RULER = 22;
const BAR_RULER = 16;
const BOX_ROOM_ST = 14;

/** The pitch lane as it was last drawn, for turning the pointer's place into a time. */
export let lane = null;
let target = { low: 57, high: 81 };

/** The pitch axis glides to fit what is on screen, but holds still under a drag. */
function glide() {
  const curves = [state.curves.pitch, state.tab === "transfer" && state.aimed].filter(Boolean);
  const range = !state.draft && !state.box && pitchRange(curves, state.view, { stray: 0.004 });
  if (range) {
    // The line that is wanted may lie well away from the curve.
    const others = state.candidates.map((line) => median(line.midi));
    const room = state.boxing ? BOX_ROOM_ST : 0;
    range.low = Math.max(Math.min(range.low - room, ...others.map((midi) => midi - 3)), 0);
    range.high = Math.max(range.high + room, ...others.map((midi) => midi + 3));
  }
  // The captions need some room above the curve.
  const headroom = range && currentKind() ? 0.12 * (range.high - range.low) : 0;
  if (range) target = { low: range.low, high: range.high + headroom };
  const { low, high } = lane?.range ?? target;
  if (Math.abs(low - target.low) + Math.abs(high - target.high) < 0.1) return target;
  redraw();
  return { low: low + (target.low - low) * 0.35, high: high + (target.high - high) * 0.35 };
}

function drawEvents(plot, kind) {
  const colour = colours[kind.name];
  const dragged = state.draft?.before;
  const active = kind === currentKind();
  for (const event of events(kind)) {
    if (!overlap(event, plot.span) || (dragged && same(event, dragged))) continue;
    const [x, width] = [plot.x(event.start_s), plot.x(event.end_s) - plot.x(event.start_s)];
    // A pixel short, or two that touch would look like one.
    const drawn = Math.max(width - 1, 1);
    plot.fill(faded(colour, 0.13), x, plot.top, drawn, plot.height);
    // A solid cap marks the events that a person has checked.
    plot.fill(faded(colour, event.edited ? 1 : 0.35), x, plot.top, drawn, 3);
    if (!active) continue;
    const caption = kind.caption(event);
    if (width > 14 && width > plot.context.measureText(caption).width + 2) {
      plot.text(caption, plot.x(middle(event)), plot.top + 13, colour);
    }
  }
}

export const noteHeight = (plot) => clamp(plot.y(0) - plot.y(0.9), 6, 16);

/** A bar for each note. Those that a person set, and the selected one, are stronger. */
function drawNotes(plot) {
  const { context } = plot;
  const height = noteHeight(plot);
  const { all, edited } = state.doc.notes;
  const set = state.doc.score ? [] : edited.filter((span) => overlap(span, plot.span));
  for (const note of all.filter((own) => overlap(own, plot.span))) {
    const isSelected = state.selection && same(note, state.selection);
    const [x, right] = [plot.x(note.start_s), plot.x(note.end_s)];
    context.beginPath();
    context.roundRect(x + 0.5, plot.y(note.pitch_midi) - height / 2, right - x - 1, height, 3);
    plot.fillPath(faded(colours.note, isSelected ? 0.5 : 0.24));
    if (!isSelected && !set.some((span) => same(span, note))) continue;
    Object.assign(context, { strokeStyle: colours.note, lineWidth: 1 });
    context.stroke();
  }
}

/** Strips along the bottom: what to doubt, and over that what a person has done in this view. */
function drawStrips(plot) {
  const { warnings, reviewed, edited_pitch, shaping } = state.doc;
  const views = { read: edited_pitch, transfer: shaping.shapes };
  const done = views[state.tab] ?? reviewed[currentKind().plural];
  const strip = (spans, colour, y) => {
    for (const { start_s, end_s } of spans) {
      plot.fill(colour, plot.x(start_s), y, plot.x(end_s) - plot.x(start_s), 4);
    }
  };
  strip(warnings, colours.caution, plot.bottom - 4);
  strip(done, colours[state.tab] ?? colours.muted, plot.bottom - 9);
}

function drawProposals(plot) {
  const { hop_s } = state.doc.grid;
  const { candidates, pointedAt } = state;
  candidates.forEach((line, i) => {
    const { start_s, midi } = line;
    const opacity = line !== pointedAt && candidates.includes(pointedAt) ? 0.2 : 1;
    const points = midi.map((value, frame) => [start_s + frame * hop_s, value ?? NaN]);
    plot.line(points, faded(colours[LINE_COLOURS[i]], opacity), 2);
  });
  if (!state.box) return;
  const { start_s, end_s, low_midi, high_midi } = state.box;
  const corners = [start_s, end_s, end_s, start_s, start_s].map((time_s, i) => [
    time_s,
    [2, 3].includes(i) ? high_midi : low_midi,
  ]);
  plot.line(corners, colours.transfer, 1.5, [5, 3]);
}

function drawCurves(plot) {
  const { pitch, flat } = state.curves;
  if (state.tab === "transfer" && state.aimed) {
    const original = state.hearing === "original";
    drawCurve(plot, pitch, original ? colours.ink : colours.wave, 1.2);
    drawCurve(plot, state.aimed, faded(colours.transfer, original ? 0.45 : 1), 1.5);
    const entries = [["Original", original ? colours.ink : colours.wave]];
    drawLegend(plot, [...entries, ["Transferred", colours.transfer]], plot.top + 14);
  } else if (currentKind()?.joinsNotes) {
    drawCurve(plot, pitch, faded(colours.wave, 0.7), 1);
    drawCurve(plot, flat, colours.ink, 1.4);
  } else {
    drawCurve(plot, pitch, colours.ink, 1.2);
  }
}

function drawSelection(plot) {
  const kind = currentKind();
  const span = state.draft?.after ?? (kind ? selected() : state.selection);
  if (!span) return;
  const colour = colours[state.tab] ?? colours.muted;
  plot.shade(span, faded(colour, 0.12));
  if (kind) drawHandles(plot, span, colour);
}

function draw(context, width, height) {
  const across = { left: GUTTER, right: width - MARGIN };
  const hasBars = Boolean(state.doc.match?.barlines.length);
  const rulers = RULER + (hasBars ? BAR_RULER : 0);
  const top = rulers + (state.peaks ? Math.round(Math.min(height * 0.17, 84)) : 0);
  const whole = new Plot(context, { ...across, top: rulers, bottom: height - 4 }, state.view);
  lane = new Plot(context, { ...across, top, bottom: whole.bottom }, state.view, glide());

  whole.fill(colours.grid, 0, 0, width, 1);
  drawTimeAxis(whole, timeTicks(whole), RULER / 2 + 1);
  drawPitchAxis(lane);
  if (hasBars) {
    drawBars(new Plot(context, { ...across, top: RULER, bottom: rulers }, state.view), whole);
  }
  if (state.peaks) {
    const box = { ...across, top: rulers, bottom: top - 4 };
    drawWaveform(new Plot(context, box, state.view, { low: -128, high: 128 }), state.peaks);
  }
  lane.clipped(() => {
    if (state.spectrogram && state.peaks) drawSpectrogram(lane, target, redraw);
    const kinds = state.tab === "read" ? KINDS : [currentKind()];
    for (const kind of kinds.filter(Boolean)) drawEvents(lane, kind);
    if (state.doc.match) drawWrittenNotes(lane, noteHeight(lane) + 4);
    if (!currentKind()) drawNotes(lane);
    drawStrips(lane);
    drawCurves(lane);
    drawProposals(lane);
  });
  whole.clipped(() => {
    drawSelection(currentKind() ? lane : whole);
    if (state.playing || !state.selection || state.tab === "read") whole.rule(state.cursor_s, colours.ink);
  });
  if (!state.doc.pitched) {
    const words = "No pitch was found here. Is it a recording of one voice or instrument?";
    lane.text(words, lane.left + lane.width / 2, lane.top + lane.height / 2, colours.muted);
  }
}

const SHOWN = [
  ..."doc curves peaks tab view selection draft spectrogram cursor_s playing".split(" "),
  ..."aimed hearing measure boxing box candidates pointedAt".split(" "),
];
const redraw = surface($("timeline"), SHOWN, draw);
