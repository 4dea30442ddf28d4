// Start the page. Each module below attaches itself to its own part of it.

import "./detail.js";
import "./detection.js";
import "./event-card.js";
import "./event-list.js";
import "./exports.js";
import "./gestures.js";
import "./keys.js";
import "./minimap.js";
import "./note-card.js";
import "./summary.js";
import "./toolbar.js";
import "./transfer.js";
import "./warnings.js";

import { getJson } from "./api.js";
import { icon } from "./dom.js";
import { complain } from "./notices.js";
import { listed, openListed, recoverTake } from "./opening.js";
import { addressedId, restorePlace } from "./place.js";
import { state, update } from "./store.js";

for (const button of document.querySelectorAll("[data-icon]")) {
  button.prepend(icon(button.dataset.icon));
}

try {
  const workspace = await getJson("/api/workspace");
  update({ workspace });
  const id = addressedId();
  const file = listed(id) ? { id, name: listed(id).name } : workspace.first;
  if (file) await openListed(file);
} catch (error) {
  complain(error);
}
if (state.doc) restorePlace();
else update({ screen: "home" });
if (state.workspace) await recoverTake();
