// Which event is selected, and which comes next.

import { percent } from "./format.js";
import { currentKind, kindNamed } from "./kinds.js";
import { bare, middle, overlap, same } from "./spans.js";
import { state, update } from "./store.js";
import { reveal } from "./viewport.js";

export const events = (kind = currentKind()) => (kind && state.doc?.[kind.plural]) || [];

export function selected() {
  return (state.selection && events().find((event) => same(event, state.selection))) || null;
}

const CONFIDENCE = {
  title: "Confidence",
  text: (event) => percent(event.confidence),
  belief: (event) => event.confidence ?? 1, // There is no doubt about what a person drew.
};

/** How to tell the doubtful events: by the detector's confidence, if it gives one. */
export function rating() {
  const unrated = events().some((event) => !event.edited && event.confidence == null);
  const rated = events().some((event) => event.confidence != null);
  return rated && !unrated ? CONFIDENCE : currentKind().standIn;
}

/** The events in the list's order. */
export function ordered() {
  if (state.order === "time" || !currentKind()) return events();
  const { belief } = rating();
  return events().toSorted((a, b) => belief(a) - belief(b));
}

export function select(span) {
  update({ selection: bare(span), draft: null, visit: state.visit + 1 });
}

/** Select, and bring into view. */
export function visit(span) {
  if (span) reveal(span, currentKind().context_s);
  select(span);
}

export function step(by) {
  const list = ordered();
  const index = list.indexOf(selected());
  const next =
    index < 0 ? (list.find((event) => overlap(event, state.view)) ?? list[0]) : list[index + by];
  if (next) visit(next);
}

/** The first unchecked event after `event` in the list, going round at its end. */
export function nextUnchecked(event) {
  const list = ordered();
  const index = list.indexOf(event);
  const others = [...list.slice(index + 1), ...list.slice(0, Math.max(index, 0))];
  return others.find((other) => !other.edited) ?? null;
}

export function setOrder(order) {
  update({ order });
  if (order === "doubt") visit(nextUnchecked(null) ?? selected());
}

/** Change the view, and select the event nearest to what the user was looking at. */
export function showTab(tab) {
  if (tab === state.tab) return;
  const here_s = state.selection ? middle(state.selection) : state.view.start_s;
  const distance = (event) => Math.abs(middle(event) - here_s);
  const nearest = events(kindNamed(tab)).toSorted((a, b) => distance(a) - distance(b))[0];
  update({ tab, selection: null, draft: null });
  if (nearest) visit(state.order === "doubt" ? (nextUnchecked(null) ?? nearest) : nearest);
}
