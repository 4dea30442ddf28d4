// The open analysis: loading it, and sending changes to the server one after the other.

import { Unreachable, documentUrl, getBytes, getJson, post, reconnected } from "./api.js";
import { complain } from "./notices.js";
import { placed } from "./spans.js";
import { state, update } from "./store.js";
import { outline } from "./waveform.js";

const FIRST_VIEW_S = 30;

let queue = Promise.resolve();
let waiting = 0;
let lastSaved = null;
let revision = null; // Of the last answer, which the page may not have shown yet.

async function fetchCurves(doc) {
  if (doc.id === state.doc?.id && doc.curves === lastSaved.curves) return state.curves;
  const both = new Float32Array(await getBytes(documentUrl("/curves", doc)));
  return { pitch: both.subarray(0, doc.grid.frames), flat: both.subarray(doc.grid.frames) };
}

/** Put a document on screen, in place of the open one. */
export async function showDocument(doc) {
  const [curves, peaks] = await Promise.all([
    fetchCurves(doc),
    doc.audio && getBytes(documentUrl("/peaks", doc)).then((bytes) => outline(bytes, doc.audio)),
  ]);
  lastSaved = doc;
  revision = doc.revision;
  const fresh = doc.id !== state.doc?.id && {
    tab: doc.score ? "transfer" : "read", // A score has no playing to analyse yet.
    view: placed(doc.span.start_s, FIRST_VIEW_S, doc.span),
    cursor_s: doc.span.start_s,
    selection: null,
    draft: null,
    aimed: null,
    stem: "all",
    boxing: false,
  };
  update({ doc, curves, peaks, screen: "editor", saving: "saved", ...fresh });
}

/** Try `ask` until the server is there to answer it, and `again` after the first time. */
async function patiently(ask, again = ask) {
  for (let attempt = ask; ; attempt = again) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof Unreachable)) throw error;
      update({ saving: "waiting" });
      complain(error);
      await reconnected();
    }
  }
}

/** A change whose answer was lost may have been saved all the same, and must not be made twice. */
function delivered(send) {
  const url = documentUrl("");
  return patiently(send, async () => {
    const doc = await getJson(url);
    return doc.revision === revision ? send() : doc;
  });
}

/**
 * Send a change after all earlier ones. The page may show changes ahead of the server, so it takes
 * the server's word only once the last of them is answered. Gives the answer, or null on failure.
 */
export function change(send) {
  waiting += 1;
  if (state.saving !== "waiting") update({ saving: "saving" });
  queue = queue.then(async () => {
    try {
      const doc = await delivered(send);
      revision = doc.revision;
      const curves = waiting === 1 && (await patiently(() => fetchCurves(doc)));
      if (waiting === 1 && doc.id === state.doc.id) {
        lastSaved = doc;
        update({ doc, curves, saving: "saved" });
      }
      return doc;
    } catch (error) {
      complain(error);
      await recover();
      return null;
    } finally {
      waiting -= 1;
    }
  });
  return queue;
}

/** Show what is really saved, rather than a change that failed. */
async function recover() {
  try {
    await showDocument(await getJson(documentUrl("")));
  } catch {
    update({ doc: lastSaved, saving: "failed" });
  }
}

export function command(path, body) {
  const url = documentUrl(path);
  return change(() => post(url, body));
}

/** Resolves when every change so far is answered. */
export const settled = () => queue;

addEventListener("beforeunload", (event) => waiting && event.preventDefault());
