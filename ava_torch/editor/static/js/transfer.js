// The Transfer view: choosing a style, fetching its curve, downloading the result.

import { documentUrl, download, getBytes, latestOnly, upload, withQuery } from "./api.js";
import { $, bindChoice, bindFile, element } from "./dom.js";
import { percent } from "./format.js";
import { complain, withProgress } from "./notices.js";
import { state, update, watch } from "./store.js";

const PARTS = ["vibrato", "portamento", "dynamics"];

const choose = (patch) => update({ transfer: { ...state.transfer, ...patch } });

const fetchCurve = latestOnly(async () => {
  const { doc, transfer } = state;
  $("transfer-panel").setAttribute("aria-busy", true);
  try {
    const aimed = new Float32Array(await getBytes(withQuery(documentUrl("/aimed"), transfer)));
    if (doc.id === state.doc.id) update({ aimed });
  } catch (error) {
    update({ aimed: null });
    complain(error);
  }
  $("transfer-panel").setAttribute("aria-busy", false);
});

function showControls() {
  const { transfer, workspace } = state;
  const buttons = workspace.styles.map(({ key, name }) => {
    const button = element("button", { title: name, onclick: () => choose({ style: key }) }, name);
    button.setAttribute("aria-pressed", key === transfer.style);
    return button;
  });
  $("style-choices").replaceChildren(...buttons);
  $("amount").value = transfer.amount;
  $("amount-text").value = percent(transfer.amount);
  for (const part of PARTS) $(`transfer-${part}`).checked = transfer[part];
  $("instrument").replaceChildren(
    new Option("In its own sound", ""),
    ...workspace.instruments.map((name) => new Option(`On the instrument “${name}”`, name)),
  );
  $("instrument").value = transfer.instrument;
  $("reseed").disabled = transfer.style === "own";
}

watch(["transfer", "workspace"], showControls);
watch(["transfer", "tab", "doc"], () => state.tab === "transfer" && fetchCurve());

let started = false;
watch(["workspace"], () => {
  if (!started) choose({ instrument: state.workspace.instrument });
  started = true;
});

$("instrument").onchange = ({ target }) => choose({ instrument: target.value });
bindChoice($("hearing"), "hearing");
$("amount").oninput = ({ target }) => choose({ amount: target.valueAsNumber });
$("reseed").onclick = () => choose({ seed: state.transfer.seed + 1 });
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
  const url = () => withQuery(documentUrl(`/transfer/${button.dataset.transfer}`), state.transfer);
  button.onclick = () => withProgress("Rendering", () => download(url()));
}
