// The list of events, and how many of them are checked.

import { $, element, icon } from "./dom.js";
import { clock } from "./format.js";
import { currentKind } from "./kinds.js";
import { events, ordered, rating, selected, setOrder, visit } from "./selection.js";
import { state, update, watch } from "./store.js";

const DOUBTFUL = 0.6;

let listed = [];

function fill(row, event, rated) {
  const texts = [clock(event.start_s, 1), ...currentKind().cells(event), rated];
  // Most rows survive a correction unchanged, and a long list is slow to build afresh.
  const signature = `${event.edited} ${texts}`;
  if (row.dataset.signature === signature) return;
  row.dataset.signature = signature;
  const mark = event.edited ? [{ title: "Checked" }, icon("check")] : [{}];
  row.replaceChildren(element("span", ...mark), ...texts.map((text) => element("span", {}, text)));
  row.lastChild.classList.toggle("doubtful", !event.edited && (event.confidence ?? 1) < DOUBTFUL);
}

function showList() {
  const kind = currentKind();
  if (!kind) return;
  listed = ordered();
  const { title, text } = rating();
  const titles = ["", "Start", ...kind.columns, title];
  $("columns").replaceChildren(...titles.map((words) => element("span", {}, words)));

  const rows = $("events").children;
  while (rows.length > listed.length) $("events").lastChild.remove();
  while (rows.length < listed.length) {
    $("events").append(element("div", { className: "event", role: "option" }));
  }
  listed.forEach((event, i) => fill(rows[i], event, text(event)));

  const checked = events().filter((event) => event.edited).length;
  Object.assign($("checked"), { max: listed.length || 1, value: checked });
  $("checked-count").textContent = `${checked} of ${listed.length} checked`;
}

function showSelection() {
  $("events").querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  const row = $("events").children[listed.indexOf(selected())];
  row?.setAttribute("aria-selected", true);
  row?.scrollIntoView({ block: "nearest" });
}

watch(["doc", "tab", "order", "measure"], showList);
watch(["doc", "tab", "order", "measure", "selection"], showSelection);
watch(["order"], () => ($("order").value = state.order));

$("events").onclick = ({ target }) => {
  const index = [...$("events").children].indexOf(target.closest(".event"));
  if (index >= 0) visit(listed[index]);
};
$("order").onchange = ({ target }) => {
  setOrder(target.value);
  target.blur();
};
$("autoplay").onchange = ({ target }) => update({ autoplay: target.checked });
watch(["autoplay"], () => ($("autoplay").checked = state.autoplay));
