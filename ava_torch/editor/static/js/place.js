// Coming back to the same place after a reload. The address names the document; the rest is kept
// for as long as the browser's tab lives.

import { placed, length } from "./spans.js";
import { state, update, watch } from "./store.js";

const KEPT = "tab view selection order axis measure spectrogram loop speed autoplay tone".split(
  " ",
);

export const addressedId = () => location.hash.slice(1);

export function restorePlace() {
  const { id, ...place } = JSON.parse(sessionStorage.getItem("place")) ?? {};
  if (id !== state.doc.id) return;
  update({ ...place, view: placed(place.view.start_s, length(place.view), state.doc.span) });
}

watch(
  ["doc"],
  () => addressedId() === state.doc.id || history.replaceState(null, "", `#${state.doc.id}`),
);

addEventListener("pagehide", () => {
  if (!state.doc) return;
  const place = Object.fromEntries(KEPT.map((key) => [key, state[key]]));
  sessionStorage.setItem("place", JSON.stringify({ id: state.doc.id, ...place }));
});
