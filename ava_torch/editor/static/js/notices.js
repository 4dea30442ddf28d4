// Messages, and the dialog that shows the progress of long work.

import { getJson } from "./api.js";
import { $ } from "./dom.js";

let timer;

export function dismiss() {
  clearTimeout(timer);
  $("notice").hidden = true;
}

function show(text, kind) {
  dismiss();
  Object.assign($("notice"), { className: kind, hidden: false });
  $("notice-text").textContent = text;
}

export function inform(text) {
  show(text, "");
  timer = setTimeout(dismiss, 4000);
}

/** An error stays until it is dismissed. */
export const complain = (error) => show(error.message, "error");

function showProgress({ stage, fraction }) {
  $("progress-stage").textContent = stage || "Working…";
  if (fraction == null) $("progress-bar").removeAttribute("value");
  else $("progress-bar").value = fraction;
}

/** Do `work` behind the progress dialog. A failure becomes a notice, and changes nothing else. */
export async function withProgress(title, work) {
  dismiss();
  $("progress-title").textContent = title;
  showProgress({});
  $("progress").showModal();
  // If the server is gone, `work` fails too and says so.
  const poll = setInterval(() => getJson("/api/progress").then(showProgress, () => {}), 150);
  try {
    await work();
  } catch (error) {
    complain(error);
  } finally {
    clearInterval(poll);
    $("progress").close();
  }
}

$("dismiss").onclick = dismiss;
$("progress").oncancel = (event) => event.preventDefault();
