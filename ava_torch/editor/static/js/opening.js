// The home screen, and the ways in: a listed file, a chosen one, a dropped one, the microphone.

import { documentUrl, getJson, post, save, upload } from "./api.js";
import { settled, showDocument } from "./document.js";
import { $, bindFile, element } from "./dom.js";
import { complain, inform, withProgress } from "./notices.js";
import { stop } from "./player.js";
import { record, wavFile } from "./recorder.js";
import { showTab } from "./selection.js";
import { state, update, watch } from "./store.js";
import { forgetTake, keptParts, withTake } from "./takes.js";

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

/** The list's entry for a document. All the parts of a score share one. */
export const listed = (id) =>
  state.workspace.files.find((file) => file.id === id || file.parts.includes(id));

async function openPart({ target }) {
  const { tab, view, doc } = state;
  const part = Number(target.value);
  target.blur();
  if (await open(doc.name, () => post(documentUrl("/part"), { part }))) update({ tab, view });
  else showParts();
}

function showParts() {
  const { parts = [], part } = state.doc.score ?? {};
  const title = (name, number) => `Part ${number}${name && `: ${name}`}`;
  $("part").replaceChildren(...parts.map((name, i) => new Option(title(name, i + 1), i + 1)));
  Object.assign($("part"), { value: part, hidden: parts.length < 2 });
}

const openFile = (file) => open(file.name, () => upload("/api/files", file));

async function openTake(file) {
  // A take that could not be opened exists nowhere else.
  if (file && !(await openFile(file))) save(file, file.name);
  await forgetTake();
}

async function recordAndOpen() {
  const done = await withTake(async () => {
    await openKeptTake();
    await openTake(await record());
  });
  if (!done) inform("Another tab is recording. Stop that take first.");
}

async function openKeptTake() {
  const [take, ...blocks] = await keptParts();
  await openTake(blocks.length && wavFile(take, blocks));
  if (blocks.length && state.doc?.name === take.name) inform("Your unfinished take was recovered.");
}

/** Open a take that was being recorded when the page last closed. */
export const recoverTake = () => withTake(openKeptTake);

/** Open the file that comes `by` places after this one in the list. */
export async function openNeighbour(by) {
  const { doc } = state;
  const workspace = await getJson("/api/workspace").catch(complain);
  if (!workspace) return;
  update({ workspace });
  const { files } = workspace;
  const next = files[files.indexOf(listed(doc.id)) + by];
  const { tab } = state;
  if (!next) inform(`This is the ${by > 0 ? "last" : "first"} recording.`);
  else if (await openListed(next)) showTab(tab);
}

async function showHome() {
  try {
    update({ workspace: await getJson("/api/workspace"), screen: "home" });
  } catch (error) {
    complain(error);
  }
}

function fileRow(file) {
  const { saved, events, checked, warnings } = file;
  const progress = events ? `${checked} of ${events} checked` : "No events";
  const status = saved ? progress : "Not analysed yet";
  const caution = `⚠ ${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
  const title = saved ? `Saved ${when.format(saved * 1000)}` : "";
  return element(
    "button",
    { className: "file", title, onclick: () => openListed(file) },
    element("span", {}, file.name),
    element("span", { className: "warned", title: warnings.join("\n") }, warnings[0] ? caution : ""),
    element("progress", { max: events || 1, value: checked }),
    element("span", { className: "hint" }, status),
  );
}

function showFiles() {
  const { files, folder } = state.workspace;
  const sought = $("file-filter").value.toLowerCase();
  const found = files.filter(({ name }) => name.toLowerCase().includes(sought));
  const rows = found.slice(0, MOST_LISTED).map(fileRow);
  const remark = (words) => element("p", { className: "hint" }, words);
  const others = found.findIndex(({ named }) => !named);
  if (others > 0 && others < rows.length) rows.splice(others, 0, remark("Your other work"));
  if (found.length > MOST_LISTED) {
    rows.push(remark(`And ${found.length - MOST_LISTED} more. Find them by name.`));
  }
  $("files").replaceChildren(...rows);
  $("library").hidden = !files.length;
  $("next-file").hidden = files.length < 2;
  $("file-filter").hidden = files.length < 7;
  $("folder").textContent = `Every change is saved as you make it, in ${folder}`;
}

watch(["workspace"], showFiles);
watch(["doc"], () => {
  Object.assign($("back"), { hidden: false, textContent: `← Back to ${state.doc.name}` });
  $("attach").hidden = Boolean(state.doc.audio || state.doc.score);
  showParts();
});

$("part").onchange = openPart;
$("file-filter").oninput = showFiles;
$("next-file").onclick = () => openNeighbour(1);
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
