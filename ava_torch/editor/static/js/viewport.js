// The span of time on screen, which every lane shares.

import { clamp, length, middle, placed } from "./spans.js";
import { state, update } from "./store.js";

const CLOSEST_S = 0.2;

export function show(start_s, size_s = length(state.view)) {
  update({ view: placed(start_s, size_s, state.doc.span) });
}

export const showAll = () => show(-Infinity, Infinity);

export const pan = (by_s) => show(state.view.start_s + by_s);

function focus() {
  const time_s = state.selection ? middle(state.selection) : middle(state.view);
  return clamp(time_s, state.view.start_s, state.view.end_s);
}

/** Magnify by `factor`, keeping `anchor_s` where it is. */
export function zoom(factor, anchor_s = focus()) {
  const before_s = length(state.view);
  const after_s = Math.min(Math.max(before_s / factor, CLOSEST_S), length(state.doc.span));
  show(anchor_s - ((anchor_s - state.view.start_s) * after_s) / before_s, after_s);
}

/** Move and zoom as little as it takes to see the span, with up to `widest_s` in view. */
export function reveal(span, widest_s) {
  const { view } = state;
  const size_s = clamp(length(view), length(span) * 1.5, Math.max(length(span) * 4, widest_s));
  const margin_s = size_s * 0.05;
  const inside = span.start_s > view.start_s + margin_s && span.end_s < view.end_s - margin_s;
  if (!inside || size_s < length(view) * 0.75) show(middle(span) - size_s / 2, size_s);
}
