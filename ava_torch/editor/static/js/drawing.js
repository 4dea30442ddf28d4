// What the plots have in common: axes, pitch curves, handles and legends.

import { clock, noteName } from "./format.js";
import { framesOf, length } from "./spans.js";
import { state } from "./store.js";
import { colours, faded } from "./surface.js";

const TIME_STEPS_S = [
  0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800,
];
const BLACK_KEYS = new Set([1, 3, 6, 8, 10]);
// The notes that are named, by the least height of a semitone that leaves room for them.
const NAMED = [
  [13, () => true],
  [10.5, (step) => !BLACK_KEYS.has(step)],
  [3.6, (step) => [0, 4, 7].includes(step)],
  [0, (step) => step === 0],
];

export function timeTicks(plot) {
  const least_s = (80 * length(plot.span)) / plot.width;
  const step_s = TIME_STEPS_S.find((step) => step >= least_s) ?? least_s;
  const digits = step_s < 0.1 ? 2 : Number(step_s < 1);
  const ticks = [];
  for (let n = Math.ceil(plot.span.start_s / step_s); n * step_s <= plot.span.end_s; n++) {
    ticks.push({ time_s: n * step_s, label: clock(n * step_s, digits) });
  }
  return ticks;
}

export function drawTimeAxis(plot, ticks, y) {
  for (const { time_s, label } of ticks) {
    plot.rule(time_s, colours.grid);
    if (plot.x(time_s) < plot.right - 8) plot.text(label, plot.x(time_s), y, colours.muted);
  }
}

/** A line through each named note, with its name to the left. */
export function drawPitchAxis(plot) {
  const { low, high } = plot.range;
  const [, named] = NAMED.find(([least]) => plot.height / (high - low) >= least);
  for (let key = Math.ceil(low); key <= high; key++) {
    const [step, y] = [((key % 12) + 12) % 12, Math.round(plot.y(key))];
    if (!named(step)) continue;
    plot.fill(step ? colours.grid : colours.line, plot.left, y, plot.width, 1);
    if (y > plot.top + 3) plot.text(noteName(key), plot.left - 8, y, colours.muted, "right");
  }
}

/** The pitches that the curves reach in the span, less the `stray` share at either end. */
export function pitchRange(curves, span, { stray = 0, least = 6, margin = 0.08 } = {}) {
  const BINS = 8; // To a semitone.
  const counts = new Uint32Array(140 * BINS);
  const [first, stop] = framesOf(span, state.doc.grid);
  let total = 0;
  for (const values of curves) {
    for (let i = first; i < stop; i++) {
      if (!(values[i] > 0 && values[i] < 140)) continue;
      counts[Math.floor(values[i] * BINS)] += 1;
      total += 1;
    }
  }
  if (!total) return null;
  let [below, above] = [0, 0];
  const low = counts.findIndex((count) => (below += count) > stray * total) / BINS;
  const high = (counts.findLastIndex((count) => (above += count) > stray * total) + 1) / BINS;
  const room = Math.max((high - low) * margin, (least - (high - low)) / 2);
  return { low: low - room, high: high + room };
}

function* points(values, first, stop) {
  const { start_s, hop_s } = state.doc.grid;
  for (let i = first; i < stop; i++) yield [start_s + i * hop_s, values[i]];
}

/** Draw a curve. With many frames to a pixel, a bar for each column is the same and far quicker. */
export function drawCurve(plot, values, colour, width, dash) {
  const { grid } = state.doc;
  const [first, stop] = framesOf(plot.span, grid);
  if (stop - first < 6 * plot.width) {
    plot.line(points(values, first, stop), colour, width, dash);
    return;
  }
  for (let x = plot.left; x < plot.right; x++) {
    const [from, to] = framesOf({ start_s: plot.timeAt(x), end_s: plot.timeAt(x + 1) }, grid);
    let [low, high] = [Infinity, -Infinity];
    for (let i = from; i < to; i++) {
      if (values[i] < low) low = values[i];
      if (values[i] > high) high = values[i];
    }
    if (low <= high) plot.bar(x, low, high, colour);
  }
}

/** The two edges of a span, each with a grip. */
export function drawHandles(plot, span, colour) {
  for (const time_s of [span.start_s, span.end_s]) {
    plot.rule(time_s, colour, 2);
    plot.context.beginPath();
    plot.context.roundRect(Math.round(plot.x(time_s)) - 4, plot.bottom - 28, 8, 22, 4);
    plot.context.fill();
    plot.fill(colours.card, Math.round(plot.x(time_s)) - 1, plot.bottom - 22, 2, 10);
  }
}

/** `[label, colour]` entries in a row that ends at the right edge. */
export function drawLegend(plot, entries, y) {
  const widths = entries.map(([label]) => plot.context.measureText(label).width + 32);
  let x = plot.right - widths.reduce((sum, width) => sum + width, 0);
  plot.fill(faded(colours.card, 0.85), x, y - 9, plot.right - x, 18);
  entries.forEach(([label, colour], i) => {
    plot.fill(colour, x + 8, y - 1.5, 13, 2.5);
    plot.text(label, x + 26, y, colours.muted, "left");
    x += widths[i];
  });
}
