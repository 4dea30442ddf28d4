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
import { events, selected } from "./selection.js";
import { middle, overlap, same } from "./spans.js";
import { drawSpectrogram } from "./spectrogram.js";
import { state } from "./store.js";
import { Plot, colours, faded, surface } from "./surface.js";
import { drawWaveform } from "./waveform.js";

export const GUTTER = 46;
export const MARGIN = 12;
const RULER = 22;

/** The pitch lane as it was last drawn, for turning the pointer's place into a time. */
export let lane = null;
let target = { low: 57, high: 81 };

/** The pitch axis glides to fit what is on screen, but holds still under a drag. */
function glide() {
  const curves = [state.curves.pitch, state.tab === "transfer" && state.aimed].filter(Boolean);
  const range = !state.draft && pitchRange(curves, state.view, { stray: 0.004 });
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
    plot.shade(event, faded(colour, 0.13));
    // A solid cap marks the events that a person has checked.
    plot.fill(faded(colour, event.edited ? 1 : 0.35), x, plot.top, Math.max(width, 1), 3);
    if (!active) continue;
    const caption = kind.caption(event);
    if (width > 14 && width > plot.context.measureText(caption).width + 2) {
      plot.text(caption, plot.x(middle(event)), plot.top + 13, colour);
    }
  }
}

function drawCurves(plot) {
  const { pitch, flat } = state.curves;
  if (state.tab === "transfer" && state.aimed) {
    const original = state.hearing === "original";
    drawCurve(plot, pitch, original ? colours.ink : colours.wave, 1.2);
    drawCurve(plot, state.aimed, faded(colours.transfer, original ? 0.45 : 1), 1.5);
    const entries = [["Original", original ? colours.ink : colours.wave]];
    drawLegend(plot, [...entries, ["Transferred", colours.transfer]], plot.top + 14);
  } else if (state.tab === "portamento") {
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
  const top = RULER + (state.peaks ? Math.round(Math.min(height * 0.17, 84)) : 0);
  const whole = new Plot(context, { ...across, top: RULER, bottom: height - 4 }, state.view);
  lane = new Plot(context, { ...across, top, bottom: whole.bottom }, state.view, glide());

  whole.fill(colours.grid, 0, 0, width, 1);
  drawTimeAxis(whole, timeTicks(whole), RULER / 2 + 1);
  drawPitchAxis(lane);
  if (state.peaks) {
    const box = { ...across, top: RULER, bottom: top - 4 };
    drawWaveform(new Plot(context, box, state.view, { low: -128, high: 128 }), state.peaks);
  }
  lane.clipped(() => {
    if (state.spectrogram && state.peaks) drawSpectrogram(lane, target, redraw);
    const kinds = state.tab === "read" ? Object.values(KINDS) : [currentKind()];
    for (const kind of kinds.filter(Boolean)) drawEvents(lane, kind);
    for (const warning of state.doc.warnings) {
      const [left, right] = [lane.x(warning.start_s), lane.x(warning.end_s)];
      lane.fill(colours.caution, left, lane.bottom - 4, right - left, 4);
    }
    drawCurves(lane);
  });
  whole.clipped(() => {
    drawSelection(currentKind() ? lane : whole);
    if (state.playing || !state.selection) whole.rule(state.cursor_s, colours.ink);
  });
  if (!state.doc.pitched) {
    const words = "No pitch was found here. Is it a recording of one voice or instrument?";
    lane.text(words, lane.left + lane.width / 2, lane.top + lane.height / 2, colours.muted);
  }
}

const redraw = surface(
  $("timeline"),
  "doc curves peaks tab view selection draft spectrogram cursor_s playing aimed hearing measure".split(
    " ",
  ),
  draw,
);
