// The Transfer view: a style for the whole or for the selection, its curve, and the downloads.

import { documentUrl, download, getBytes, latestOnly, upload, withQuery } from "./api.js";
import { command, settled } from "./document.js";
import { $, bindChoice, bindFile, element } from "./dom.js";
import { clock, percent } from "./format.js";
import { complain, withProgress } from "./notices.js";
import { bare, same } from "./spans.js";
import { state, update, watch } from "./store.js";

const PARTS = ["vibrato", "portamento", "dynamics"];

/** The style of the selection, if it has one of its own, and else that of the whole. */
function current() {
  const { selection, doc } = state;
  const isOwn = (shape) => selection && shape.kind === "style" && same(shape, selection);
  return doc.shaping.shapes.findLast(isOwn) ?? doc.shaping.whole;
}

function choose(patch) {
  const { selection, doc } = state;
  const { shapes, whole } = doc.shaping;
  const chosen = { ...current(), ...patch, ...bare(selection), kind: selection ? "style" : "whole" };
  command("/shape", chosen);
  // Shown at once, so that the next control builds on it.
  const shaping = selection ? { whole, shapes: [...shapes, chosen] } : { whole: chosen, shapes };
  update({ doc: { ...doc, shaping: { ...doc.shaping, ...shaping } } });
}

let drawn = null;

const fetchCurve = latestOnly(async () => {
  await settled();
  const { id, revision } = state.doc;
  if (state.aimed && drawn === id + revision) return;
  $("transfer-panel").setAttribute("aria-busy", true);
  try {
    const aimed = new Float32Array(await getBytes(documentUrl("/aimed")));
    drawn = id + revision;
    if (id === state.doc.id) update({ aimed });
  } catch (error) {
    update({ aimed: null });
    complain(error);
  }
  $("transfer-panel").setAttribute("aria-busy", false);
});

function showControls() {
  if (state.tab !== "transfer") return;
  const { workspace, selection, doc } = state;
  const chosen = current();
  const buttons = workspace.styles.map(({ key, name }) => {
    const button = element("button", { title: name, onclick: () => choose({ style: key }) }, name);
    button.setAttribute("aria-pressed", key === chosen.style);
    return button;
  });
  $("style-choices").replaceChildren(...buttons);
  $("scope").textContent = selection
    ? `${clock(selection.start_s, 1)}–${clock(selection.end_s, 1)}`
    : "the whole";
  const inside = (shape) =>
    shape.start_s > selection.start_s - 1e-3 && shape.end_s < selection.end_s + 1e-3;
  $("clear").hidden = !selection || !doc.shaping.shapes.some(inside);
  $("amount").value = chosen.amount;
  $("amount-text").value = percent(chosen.amount);
  for (const part of PARTS) $(`transfer-${part}`).checked = chosen[part];
  $("instrument").replaceChildren(
    new Option(doc.score ? "On the style's instrument" : "In its own sound", ""),
    ...workspace.instruments.map((name) => new Option(`On the instrument “${name}”`, name)),
  );
  $("instrument").value = doc.shaping.instrument ?? workspace.instrument;
  const isBent = !$("instrument").value;
  $("accompanied").hidden = !doc.accompanied || !isBent;
  $("backing").hidden = !doc.audio || isBent;
  $("reseed").disabled = chosen.style === "own";
}

watch(["doc", "workspace", "selection", "tab"], showControls);
watch(["tab", "doc"], () => state.tab === "transfer" && fetchCurve());

$("instrument").onchange = ({ target }) => {
  command("/shape", { kind: "instrument", instrument: target.value });
  target.blur();
};
$("keep-accompaniment").onchange = ({ target }) => update({ keepAccompaniment: target.checked });
bindChoice($("hearing"), "hearing");
$("amount").oninput = ({ target }) => ($("amount-text").value = percent(target.valueAsNumber));
$("amount").onchange = ({ target }) => choose({ amount: target.valueAsNumber });
$("reseed").onclick = () => choose({ seed: current().seed + 1 });
$("clear").onclick = () => command("/shape", { kind: "clear", ...bare(state.selection) });
for (const part of PARTS) {
  $(`transfer-${part}`).onchange = ({ target }) => choose({ [part]: target.checked });
}
bindFile($("choose-style"), $("style-file"), (file) =>
  withProgress(`Learning the style of ${file.name}`, async () => {
    const { key, styles } = await upload("/api/styles", file);
    update({ workspace: { ...state.workspace, styles } });
    choose({ style: key });
  }),
);
for (const button of document.querySelectorAll("[data-transfer]")) {
  const route = `/transfer/${button.dataset.transfer}`;
  const url = () => withQuery(documentUrl(route), { keep_accompaniment: state.keepAccompaniment });
  button.onclick = () => withProgress("Rendering", () => settled().then(() => download(url())));
}
