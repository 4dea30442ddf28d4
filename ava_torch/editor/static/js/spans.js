// Stretches of time, {start_s, end_s}, and the frames of a curve that they cover.

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export const length = (span) => span.end_s - span.start_s;

export const middle = (span) => (span.start_s + span.end_s) / 2;

export const between = (a, b) => ({ start_s: Math.min(a, b), end_s: Math.max(a, b) });

export const bare = (span) => span && { start_s: span.start_s, end_s: span.end_s };

export const overlap = (a, b) => a.start_s < b.end_s && b.start_s < a.end_s;

export const widened = (span, by_s) => between(span.start_s - by_s, span.end_s + by_s);

/** Equal but for the rounding of a saved file. */
export function same(a, b) {
  return Math.abs(a.start_s - b.start_s) < 1e-3 && Math.abs(a.end_s - b.end_s) < 1e-3;
}

/** A span of this size from `start_s`, pushed and if need be shrunk to lie within `bounds`. */
export function placed(start_s, size_s, bounds) {
  const fitting_s = Math.min(size_s, length(bounds));
  const start = clamp(start_s, bounds.start_s, bounds.end_s - fitting_s);
  return { start_s: start, end_s: start + fitting_s };
}

/** The frames `[first, stop)` of `grid` that lie in the span, or reach into it. */
export function framesOf(span, grid) {
  const frame = (time_s) => (time_s - grid.start_s) / grid.hop_s;
  const first = clamp(Math.floor(frame(span.start_s)), 0, grid.frames);
  return [first, clamp(Math.ceil(frame(span.end_s)) + 1, first, grid.frames)];
}

export const valueAt = (values, time_s, grid) =>
  values[Math.round((time_s - grid.start_s) / grid.hop_s)];

export function median(values) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  const half = (sorted.length - 1) / 2;
  return sorted.length ? (sorted[Math.floor(half)] + sorted[Math.ceil(half)]) / 2 : null;
}
