// The header and the bar above the timeline.

import { travel } from "./corrections.js";
import { $, bindChoice, bindSelect, bindToggle, element, icon } from "./dom.js";
import { capitalised, clock } from "./format.js";
import { KINDS, currentKind } from "./kinds.js";
import { togglePlay } from "./player.js";
import { events, showTab } from "./selection.js";
import { state, watch } from "./store.js";
import { showAll, zoom } from "./viewport.js";

const GUIDES = {
  read: "Scroll to zoom · click a note, or drag across the curve, to correct it",
  transfer: "Click a note, or drag across a passage, to change only that",
};

const STATUS = {
  saving: "Saving…",
  waiting: "Waiting for the server to confirm your changes",
  failed: "The last change was not saved",
};

function showIdentity() {
  const { doc, saving, screen } = state;
  const open = screen === "editor";
  const stale = open ? doc.stale_tables.join(" and ") : "";
  const reminder = stale && `Saved. Run ava analyze again to update ${stale}.`;
  const status = STATUS[saving] ?? (reminder || null);
  document.body.dataset.screen = screen;
  document.title = open ? `${doc.name} – AVA` : "AVA";
  $("name").textContent = open ? doc.name : "AVA";
  $("saved").textContent = open
    ? (status ?? `Saved in ${doc.path}`)
    : "Vibrato and portamento editor";
  $("saved").title = open ? doc.path : "";
  $("saved").classList.toggle("failed", open && Boolean(status) && saving !== "saving");
}

watch(["doc", "saving", "screen"], showIdentity);
watch(["doc"], () => {
  const { doc } = state;
  Object.assign($("undo"), { disabled: !doc.undo, title: `Undo ${doc.undo} (Ctrl+Z)` });
  Object.assign($("redo"), { disabled: !doc.redo, title: `Redo ${doc.redo} (Ctrl+Shift+Z)` });
  $("spectrogram").hidden = !doc.audio;
  $("stem").hidden = !doc.audio;
});
watch(["tab", "doc", "boxing"], () => {
  const kind = currentKind();
  document.body.dataset.tab = state.tab;
  document.body.classList.toggle("correcting", Boolean(kind));
  document.body.style.setProperty("--accent", kind && `var(--${kind.name})`);
  $("guide").textContent = state.boxing
    ? "Drag a box around the lowest harmonic of the line that you want"
    : (kind?.guide ?? GUIDES[state.tab]);
});
watch(["cursor_s", "doc", "playing"], () => {
  const now = element("b", {}, state.playing === "loading" ? "Loading…" : clock(state.cursor_s));
  $("clock").replaceChildren(now, ` / ${clock(state.doc?.span.end_s ?? 0, 0)}`);
});
watch(["playing"], () => {
  $("play").replaceChildren(icon(state.playing ? "stop" : "play"));
  $("play").setAttribute("aria-label", state.playing ? "Stop" : "Play");
});

for (const kind of KINDS) {
  const count = element("span", { id: `${kind.name}-count`, className: "count" });
  const tab = element("button", { value: kind.name }, `${capitalised(kind.name)} `, count);
  $("tabs").lastElementChild.before(tab);
  watch(["doc"], () => (count.textContent = events(kind).length));
}
bindChoice($("tabs"), "tab", showTab);
bindChoice($("speed"), "speed");
bindSelect($("stem"), "stem");
bindToggle($("loop"), "loop");
bindToggle($("spectrogram"), "spectrogram");
$("play").onclick = togglePlay;
$("undo").onclick = () => travel("undo");
$("redo").onclick = () => travel("redo");
$("zoom-in").onclick = () => zoom(2);
$("zoom-out").onclick = () => zoom(0.5);
$("zoom-all").onclick = showAll;
