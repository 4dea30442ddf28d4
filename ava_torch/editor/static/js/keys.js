// The keyboard. One table gives both the behaviour and the help sheet.

import {
  addAtCursor,
  commit,
  fitEdges,
  keep,
  nextSlideType,
  nudge,
  remove,
  reviewView,
  travel,
} from "./corrections.js";
import { $, element, toggle } from "./dom.js";
import { cancelDrag } from "./drag.js";
import { KINDS, currentKind } from "./kinds.js";
import { dismiss } from "./notices.js";
import { openNeighbour } from "./opening.js";
import { erase, findCandidates, lower, merge, raise, split, toggleBox } from "./passage.js";
import { togglePlay } from "./player.js";
import { select, showTab, step } from "./selection.js";
import { length } from "./spans.js";
import { state, update } from "./store.js";
import { pan, showAll, zoom } from "./viewport.js";

const move = (by) => () => (currentKind() ? step(by) : pan(by * 0.25 * length(state.view)));
const shift = (edge, by) => (event) => nudge(edge, by * (event.shiftKey ? 0.025 : 0.005));
const cycle = (key, next) => () => update({ [key]: next[state[key]] });
// People know 4 as Transfer, so the views of newer kinds take the keys after it.
const NAMES = KINDS.map((kind) => kind.name);
const VIEWS = ["read", ...NAMES.slice(0, 2), "transfer", ...NAMES.slice(2)];

function escape() {
  dismiss();
  if (!state.draft) select(null);
  cancelDrag();
  update({ draft: null, boxing: false });
}

// Each row is [keys and what they do, or a gesture in words; the help].
const SHORTCUTS = {
  Look: [
    [Object.fromEntries(VIEWS.map((name, i) => [i + 1, () => showTab(name)])), "Change the view"],
    [{ "+": () => zoom(2), "-": () => zoom(0.5) }, "Zoom in and out"],
    [{ 0: showAll }, "Show the whole recording"],
    ["Scroll or pinch", "Zoom at the pointer"],
    ["Drag the ruler or strip", "Move along; or hold Shift and scroll"],
    [{ G: () => toggle("spectrogram") }, "Spectrogram"],
  ],
  Listen: [
    [{ Space: togglePlay }, "Play the selection, or from the cursor"],
    [{ L: () => toggle("loop") }, "Loop"],
    [{ S: cycle("speed", { 1: "0.5", 0.5: "0.25", 0.25: "1" }) }, "Slow down"],
    [
      { T: cycle("hearing", { original: "transferred", transferred: "original" }) },
      "Original or transferred",
    ],
    [
      { I: cycle("stem", { all: "line", line: "accompaniment", accompaniment: "all" }) },
      "Everything, the line alone, or the accompaniment",
    ],
    [{ Esc: escape }, "Drop the selection"],
  ],
  Review: [
    [{ "←": move(-1), "→": move(1) }, "Previous and next event"],
    [{ Enter: keep }, "Keep, and go to the next unchecked"],
    [
      { Delete: () => (currentKind() ? remove() : erase()) },
      "Delete, and go to the next; in Read, erase the pitch",
    ],
    [{ R: reviewView }, "Mark all that is on screen as reviewed"],
    [{ N: (event) => openNeighbour(event.shiftKey ? -1 : 1) }, "Next recording; Shift for the previous"],
    [{ "Ctrl+Z": () => travel("undo") }, "Undo"],
    [{ "Ctrl+Shift+Z": () => travel("redo") }, "Redo"],
  ],
  Correct: [
    ["Drag or double-click", "Add an event on the curve"],
    [{ A: addAtCursor }, "Add one at the cursor, also while playing"],
    ["Click the lower plot", "Move the nearer edge there"],
    [
      { Q: shift("start_s", -1), W: shift("start_s", 1) },
      "Start 5 ms earlier or later; 25 ms with Shift",
    ],
    [{ O: shift("end_s", -1), P: shift("end_s", 1) }, "End 5 ms earlier or later; 25 ms with Shift"],
    [{ F: fitEdges }, "Fit a slide's edges to its curve"],
    [{ Y: nextSlideType }, "Give a slide the next type: continuous, B, L or BL"],
  ],
  "Pitch, in Read": [
    [{ U: raise, D: lower }, "Up or down an octave"],
    [{ C: findCandidates }, "Choose among other lines"],
    [{ B: toggleBox }, "Draw a box around the line to follow"],
    [{ H: () => toggle("tone") }, "Hear the pitch over the recording"],
  ],
  "Notes, in Read": [
    [{ X: () => split() }, "Split at the cursor; or double-click"],
    [{ M: merge }, "Merge the selection into one note"],
    ["Drag an edge", "Move it; drag a selected note to move all of it"],
  ],
};
const ALIASES = {
  " ": "Space",
  "=": "+",
  ArrowDown: "→",
  ArrowLeft: "←",
  ArrowRight: "→",
  ArrowUp: "←",
  Backspace: "Delete",
  "Ctrl+Y": "Ctrl+Shift+Z",
  Escape: "Esc",
};
const NUDGES = ["Q", "W", "O", "P"];
const REPEATING = [...NUDGES, "←", "→", "+", "-", "Ctrl+Z", "Ctrl+Shift+Z"];

const showHelp = () => $("help").showModal();
const keyed = Object.values(SHORTCUTS).flatMap((rows) => rows.map(([keys]) => keys));
const ACTIONS = Object.assign(
  { "?": showHelp },
  ...keyed.filter((keys) => typeof keys !== "string"),
);

function nameOf({ key, ctrlKey, metaKey, shiftKey }) {
  const plain = key.length === 1 ? key.toUpperCase() : key;
  const name = ctrlKey || metaKey ? `Ctrl+${shiftKey ? "Shift+" : ""}${plain}` : plain;
  return ALIASES[name] ?? name;
}

let byTab = false; // Whether the focus last moved by the keyboard.

/** Whether the key is meant for the control that has the focus. */
function taken(name, { target }) {
  if (document.querySelector("dialog[open], :popover-open") || target.matches("select"))
    return true;
  if (target.matches("[type=range]")) return ["←", "→"].includes(name);
  if (target.matches("[type=checkbox]")) return name === "Space" && byTab;
  return target.matches("button") && ["Space", "Enter"].includes(name);
}

addEventListener("keydown", (event) => {
  const name = nameOf(event);
  byTab ||= name === "Tab";
  if (state.screen !== "editor" || event.altKey || !ACTIONS[name] || taken(name, event)) return;
  event.preventDefault();
  if (state.draft && !NUDGES.includes(name) && name !== "Esc") {
    cancelDrag();
    commit();
  }
  if (!event.repeat || REPEATING.includes(name)) ACTIONS[name](event);
});
addEventListener("keyup", (event) => NUDGES.includes(nameOf(event)) && commit());

// A clicked button must not take the focus, and with it Space and Enter. Tab still reaches it.
addEventListener("mousedown", (event) => {
  byTab = false;
  if (!event.target.closest("button")) return;
  event.preventDefault();
  if (!event.target.closest(".sheet")) document.activeElement.blur();
});

function helpRow([keys, help]) {
  const shown =
    typeof keys === "string" ? [keys] : Object.keys(keys).map((key) => element("kbd", {}, key));
  return element("div", {}, element("dt", {}, ...shown), element("dd", {}, help));
}

$("show-help").onclick = showHelp;
for (const [title, rows] of Object.entries(SHORTCUTS)) {
  const list = element("dl", {}, ...rows.map(helpRow));
  $("shortcuts").append(element("section", {}, element("h3", {}, title), list));
}
