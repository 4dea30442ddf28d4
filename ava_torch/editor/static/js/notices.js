// Messages, and the dialog that shows the progress of long work.

import { Unreachable, getJson, reconnected } from "./api.js";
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

/** An error stays until it is dismissed or, if the server was gone, until that is back. */
export async function complain(error) {
  show(error.message, "error");
  if (!(error instanceof Unreachable)) return;
  await reconnected();
  if ($("notice-text").textContent === error.message) dismiss();
}

function showProgress({ stage, fraction }) {
  $("progress-stage").textContent = stage || "Working…";
  if (fraction == null) $("progress-bar").removeAttribute("value");
  else $("progress-bar").value = fraction;
}

/** Do `work` behind the progress dialog. Gives whether it worked; a failure becomes a notice. */
export async function withProgress(title, work) {
  dismiss();
  $("progress-title").textContent = title;
  showProgress({});
  $("progress").showModal();
  // If the server is gone, `work` fails too and says so.
  const poll = setInterval(() => getJson("/api/progress").then(showProgress, () => {}), 150);
  try {
    await work();
    return true;
  } catch (error) {
    complain(error);
    return false;
  } finally {
    clearInterval(poll);
    $("progress").close();
  }
}

$("dismiss").onclick = dismiss;
$("progress").oncancel = (event) => event.preventDefault();
