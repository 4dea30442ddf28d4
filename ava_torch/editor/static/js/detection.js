// Running the analysis again with other settings, or taking events from a label file.

import { documentUrl, upload } from "./api.js";
import { change, command } from "./document.js";
import { $, bindFile } from "./dom.js";
import { capitalised } from "./format.js";
import { currentKind } from "./kinds.js";
import { inform, withProgress } from "./notices.js";
import { events, nextUnchecked, selected, visit } from "./selection.js";
import { state, watch } from "./store.js";

const METHOD_NAMES = {
  learned: "Learned (most accurate)",
  tree: "FDM and thresholds",
  bayes: "FDM and Bayes' rule",
  rules: "Three-state HMM",
  gmm: "GMM-HMM",
};

const form = $("detection").elements;

function showRanges({ rate_range_hz, extent_range_st }) {
  [form.rate_low.value, form.rate_high.value] = rate_range_hz;
  [form.extent_low.value, form.extent_high.value] = extent_range_st.map((value) => value ?? "");
}

/** Offer only what the chosen method listens to. */
function showOptions() {
  const tree = form.method.value === "tree";
  $("thresholds").hidden = $("thresholds").disabled = form.preset.parentNode.hidden = !tree;
  $("energy").hidden = form.method.value !== "gmm" || !state.doc.audio;
}

function fillForm() {
  const { name, plural } = currentKind();
  const { settings } = state.doc;
  const { methods, presets } = state.workspace;
  $("detection-title").textContent = `Detect ${plural}`;
  form.method.replaceChildren(...methods[name].map((key) => new Option(METHOD_NAMES[key], key)));
  form.preset.replaceChildren(
    ...Object.keys(presets).map(
      (key) => new Option(key === "default" ? "Any" : capitalised(key), key),
    ),
  );
  form.method.parentNode.hidden = !methods[name].length;
  form.method.value = settings[name];
  form.preset.value = settings.preset;
  form.gmm_energy.checked = settings.gmm_energy;
  const preset = presets[settings.preset];
  showRanges({
    rate_range_hz: settings.rate_range_hz ?? preset.rate_range_hz,
    extent_range_st: settings.extent_range_st ?? preset.extent_range_st,
  });
  showOptions();
}

function chosenSettings() {
  const method = form.method.value;
  if (state.tab === "portamento") {
    return { portamento: method, gmm_energy: method === "gmm" && form.gmm_energy.checked };
  }
  if (state.tab !== "vibrato") return {};
  const pair = (low, high) =>
    method === "tree"
      ? [low, high].map(({ value }) => (value === "" ? null : Number(value)))
      : null;
  return {
    vibrato: method,
    preset: form.preset.value,
    rate_range_hz: pair(form.rate_low, form.rate_high),
    extent_range_st: pair(form.extent_low, form.extent_high),
  };
}

function replaceEvents(title, send) {
  const before = events().length;
  $("detection").hidePopover();
  withProgress(title, async () => {
    if (!(await send())) return;
    inform(`${capitalised(currentKind().plural)}: ${before} before, ${events().length} now.`);
    if (!selected()) visit(nextUnchecked(null));
  });
}

$("detection").onbeforetoggle = ({ newState }) => newState === "open" && fillForm();
form.method.onchange = showOptions;
form.preset.onchange = () => showRanges(state.workspace.presets[form.preset.value]);
$("detection").onsubmit = (event) => {
  event.preventDefault();
  const body = { kind: state.tab, settings: chosenSettings() };
  replaceEvents(`Detecting ${currentKind().plural}`, () => command("/detect", body));
};
bindFile($("choose-labels"), $("label-file"), (file) => {
  const send = () => upload(documentUrl("/labels"), file, { kind: state.tab });
  replaceEvents(`Reading ${file.name}`, () => change(send));
});

const { tracker, fmin_hz, fmax_hz } = $("range").elements;

watch(["doc"], () => ($("show-range").hidden = !state.doc.trackable));
$("range").onbeforetoggle = ({ newState }) => {
  const { settings } = state.doc;
  if (newState !== "open") return;
  for (const field of [tracker, fmin_hz, fmax_hz]) field.value = settings[field.name];
};
$("range").onsubmit = (event) => {
  event.preventDefault();
  $("range").hidePopover();
  const range = { fmin_hz: fmin_hz.valueAsNumber, fmax_hz: fmax_hz.valueAsNumber };
  const settings = { tracker: tracker.value, ...range };
  withProgress(`Analysing ${state.doc.name}`, () => command("/track", { settings }));
};
