// The Export menu.

import { documentUrl, download } from "./api.js";
import { settled } from "./document.js";
import { $, element } from "./dom.js";
import { withProgress } from "./notices.js";
import { state } from "./store.js";

function entry({ key, title, about }) {
  const onclick = () => {
    $("exports").hidePopover();
    withProgress("Exporting", () => settled().then(() => download(documentUrl(`/export/${key}`))));
  };
  return element("button", { onclick }, title, element("span", { className: "hint" }, about));
}

$("exports").onbeforetoggle = ({ newState }) => {
  if (newState === "open") $("exports").replaceChildren(...state.doc.exports.map(entry));
};
