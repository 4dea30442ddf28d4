// The words and numbers around the detail plot: title, buttons and parameters.

import { fitEdges, keep, remove, retype, reviewView } from "./corrections.js";
import { $, bindChoice, bindSelect, figure } from "./dom.js";
import { capitalised, clock, percent } from "./format.js";
import { SLIDE_TYPES, currentKind } from "./kinds.js";
import { events, selected } from "./selection.js";
import { state, watch } from "./store.js";

function showTitle() {
  const [kind, event] = [currentKind(), selected()];
  if (!kind) return;
  const place = event ? ` ${events().indexOf(event) + 1} of ${events().length}` : "";
  $("event-title").textContent = capitalised(kind.name) + place;
  const span = state.draft?.after ?? event;
  const facts = [
    span && `${clock(span.start_s, 3)} – ${clock(span.end_s, 3)}`,
    event?.edited
      ? "checked"
      : event?.confidence != null && `${percent(event.confidence)} confident`,
  ];
  $("event-status").textContent = facts.filter(Boolean).join(" · ");
}

/** The first choice leaves the type to the pitch curve, and says what was found there. */
function showSlideType(event) {
  const found = event?.slide_type && !event.type_stated ? ` (${event.slide_type})` : "";
  const choices = Object.entries({ "": `From the curve${found}`, ...SLIDE_TYPES });
  $("slide-type").replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  $("slide-type").value = event?.type_stated ? event.slide_type : "";
  $("slide-type").disabled = !event;
}

function showParameters() {
  const [kind, event] = [currentKind(), selected()];
  if (!kind) return;
  for (const button of $("actions").querySelectorAll("button:not(#review)")) button.disabled = !event;
  $("explanation").textContent = kind.explanation(event ?? {});
  $("snap").hidden = !kind.joinsNotes;
  $("measure").hidden = kind.name !== "vibrato";
  $("slide-type").hidden = kind.name !== "portamento";
  showSlideType(event);
  $("headline").replaceChildren(...kind.headline(event ?? {}).map(figure));
  $("parameters").replaceChildren(...kind.parameters(event ?? {}).map(figure));
}

watch(["doc", "tab", "selection", "draft"], showTitle);
watch(["doc", "tab", "selection", "measure"], showParameters);
watch(["saving"], () => $("parameter-card").classList.toggle("stale", state.saving === "saving"));

bindChoice($("axis"), "axis");
bindSelect($("measure"), "measure");
$("confirm").onclick = keep;
$("delete").onclick = remove;
$("review").onclick = reviewView;
$("snap").onclick = fitEdges;
$("slide-type").onchange = ({ target }) => {
  retype(target.value);
  target.blur(); // Gives the arrow keys back to the list.
};
