// The home screen, and the ways in: a listed file, a chosen one, a dropped one, the microphone.

import { documentUrl, getJson, post, save, upload } from "./api.js";
import { settled, showDocument } from "./document.js";
import { $, bindFile, element } from "./dom.js";
import { complain, withProgress } from "./notices.js";
import { stop } from "./player.js";
import { record } from "./recorder.js";
import { state, update, watch } from "./store.js";

const MOST_LISTED = 200;
const when = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

function open(name, fetchDocument) {
  stop();
  return withProgress(`Opening ${name}`, async () => {
    await settled();
    await showDocument(await fetchDocument());
  });
}

export const openListed = ({ id, name }) => open(name, () => post(`/api/files/${id}`));

const openFile = (file) => open(file.name, () => upload("/api/files", file));

async function recordAndOpen() {
  const file = await record();
  if (!file) return;
  await openFile(file);
  // A take that could not be opened exists nowhere else.
  if (state.screen !== "editor") save(file, file.name);
}

async function showHome() {
  try {
    update({ workspace: await getJson("/api/workspace"), screen: "home" });
  } catch (error) {
    complain(error);
  }
}

function fileRow(file) {
  const status = file.saved ? `Saved ${when.format(file.saved * 1000)}` : "Not analysed yet";
  return element(
    "button",
    { className: "file", onclick: () => openListed(file) },
    element("span", {}, file.name),
    element("span", { className: "hint" }, status),
  );
}

function showFiles() {
  const { files, folder } = state.workspace;
  const sought = $("file-filter").value.toLowerCase();
  const found = files.filter(({ name }) => name.toLowerCase().includes(sought));
  $("files").replaceChildren(...found.slice(0, MOST_LISTED).map(fileRow));
  $("library").hidden = !files.length;
  $("file-filter").hidden = files.length < 7;
  $("folder").textContent = `Every change is saved as you make it, in ${folder}`;
}

watch(["workspace"], showFiles);
watch(["doc"], () => {
  Object.assign($("back"), { hidden: false, textContent: `← Back to ${state.doc.name}` });
  $("attach").hidden = Boolean(state.doc.audio);
});

$("file-filter").oninput = showFiles;
$("show-files").onclick = showHome;
$("back").onclick = () => update({ screen: "editor" });
$("record").onclick = () => recordAndOpen().catch(complain);
bindFile($("choose-file"), $("file"), openFile);
bindFile($("attach"), $("attachment"), (file) =>
  open(file.name, () => upload(documentUrl("/recording"), file)),
);

addEventListener("dragover", (event) => {
  event.preventDefault();
  $("drop-veil").hidden = !event.dataTransfer.types.includes("Files");
});
addEventListener("dragleave", (event) => event.relatedTarget || ($("drop-veil").hidden = true));
addEventListener("drop", async (event) => {
  event.preventDefault();
  $("drop-veil").hidden = true;
  if (document.querySelector("dialog[open]")) return;
  for (const file of [...event.dataTransfer.files]) await openFile(file);
});
