// What a person does to events. Each shows at once; its parameters follow from the server.

import { documentUrl, getJson, withQuery } from "./api.js";
import { command, settled } from "./document.js";
import { SLIDE_TYPES, currentKind } from "./kinds.js";
import { complain, inform } from "./notices.js";
import { events, nextUnchecked, ordered, select, selected, visit } from "./selection.js";
import { bare, clamp, length, overlap, same } from "./spans.js";
import { state, update } from "./store.js";

/** Replace `before` by `after`. Without the first this adds, and without the second it deletes. */
function correct(before, after) {
  const kind = currentKind();
  const others = events().filter((event) => !before || !same(event, before));
  const mine = after ? [{ ...before, ...bare(after), edited: true }] : [];
  const list = [...others, ...mine].sort((a, b) => a.start_s - b.start_s);
  command("/correct", { kind: kind.name, before: bare(before), after: bare(after) });
  update({ doc: { ...state.doc, [kind.plural]: list }, selection: bare(after), draft: null });
}

/** Carry out the draft, unless it is too short to be meant. */
export function commit() {
  const { before, after } = state.draft ?? {};
  const isChange = after && !(before && same(before, after));
  if (!currentKind() || !isChange || length(after) < state.workspace.shortest_s) {
    update({ draft: null });
    return;
  }
  correct(before, after);
  if (!before) select(after);
}

/** The event with its `edge`, "start_s" or "end_s", as near to `time_s` as it may go. */
export function withEdge(event, edge, time_s) {
  const least_s = state.workspace.shortest_s * 1.01;
  const [low, high] =
    edge === "start_s"
      ? [state.doc.span.start_s, event.end_s - least_s]
      : [event.start_s + least_s, state.doc.span.end_s];
  return { ...bare(event), [edge]: clamp(time_s, low, high) };
}

/** Move an edge in the draft, which is committed when the key comes up. */
export function nudge(edge, by_s) {
  const before = state.draft?.before ?? selected();
  if (!before || !currentKind()) return;
  const span = state.draft?.after ?? before;
  update({ draft: { before, after: withEdge(span, edge, span[edge] + by_s) } });
}

export function keep() {
  const event = selected();
  if (!event) return;
  const next = nextUnchecked(event);
  if (!event.edited) correct(event, event);
  if (next) visit(next);
  else inform(`All ${currentKind().plural} are checked.`);
}

export function remove() {
  const event = selected();
  if (!event) return;
  const list = ordered();
  const index = list.indexOf(event);
  const next = list[index + 1] ?? list[index - 1] ?? null;
  correct(event, null);
  visit(next);
}

/** Ask the server where an event around `span` starts and ends, and put `before` there. */
async function suggest(before, span) {
  const { tab, visit: asked } = state;
  try {
    await settled();
    const after = await getJson(
      withQuery(documentUrl("/suggestion"), { kind: tab, ...bare(span) }),
    );
    if (tab !== state.tab || asked !== state.visit) return;
    correct(before, after);
    if (!before) select(after);
  } catch (error) {
    complain(error);
  }
}

/** Set the type of the selected slide. An empty one leaves it to the pitch curve. */
export function retype(slide_type) {
  const event = state.tab === "portamento" && selected();
  if (!event) return;
  command("/slide-type", { ...bare(event), slide_type });
  const mine = { ...event, slide_type, type_stated: Boolean(slide_type), edited: true };
  const portamenti = events().map((other) => (other === event ? mine : other));
  update({ doc: { ...state.doc, portamenti } });
}

export function nextSlideType() {
  const types = Object.keys(SLIDE_TYPES);
  retype(types[(types.indexOf(selected()?.slide_type) + 1) % types.length]);
}

export function fitEdges() {
  if (currentKind()?.joinsNotes && selected()) suggest(selected(), selected());
}

export const addAt = (time_s) => suggest(null, { start_s: time_s, end_s: time_s });

/** Add an event where the cursor is, or the playing has got to. */
export function addAtCursor() {
  if (!currentKind()) return;
  const here = { start_s: state.cursor_s, end_s: state.cursor_s };
  if (events().some((event) => overlap(event, here))) inform("There is one at the cursor already.");
  else addAt(state.cursor_s);
}

/** Say that all the events on screen are right, and that there are no others. */
export async function reviewView() {
  const kind = currentKind();
  if (kind && (await command("/review", { kind: kind.name, ...state.view }))) {
    inform(`This passage now counts as reviewed for ${kind.plural}.`);
  }
}

/** Undo or redo, and show the place that changed. */
export async function travel(direction) {
  if (!state.doc[direction] && state.saving !== "saving") return;
  const focus = (await command(`/${direction}`))?.focus;
  if (!focus) return;
  update({ tab: focus.kind });
  visit(focus.after ?? focus.before);
  if (!selected()) select(null);
}
