// Talking to the server. Every failure becomes an Error whose message a user can read.

import { state } from "./store.js";

const RETRY_MS = 1000;

export class Unreachable extends Error {
  message =
    "The editor's server does not answer. Start “ava edit” again and leave this page open: " +
    "it will carry on by itself.";
}

async function request(url, options) {
  try {
    const response = await fetch(url, options);
    // The connection can also drop after the head of an answer.
    const whole = new Response(await response.arrayBuffer(), response);
    if (whole.ok) return whole;
    throw new Error(await whole.text());
  } catch (error) {
    throw error instanceof TypeError ? new Unreachable() : error;
  }
}

let returning = null;

/** Resolves once the server answers again. */
export function reconnected() {
  const ask = () =>
    new Promise((resolve) => setTimeout(resolve, RETRY_MS))
      .then(() => fetch("/api/progress"))
      .then(() => (returning = null), ask);
  return (returning ??= ask());
}

export const withQuery = (url, query) => `${url}?${new URLSearchParams(query)}`;

export const documentUrl = (path, doc = state.doc) => `/api/documents/${doc.id}${path}`;

export const getJson = async (url) => (await request(url)).json();

export const getBlob = async (url) => (await request(url)).blob();

export const getBytes = async (url) => (await request(url)).arrayBuffer();

export async function post(url, body = {}) {
  const headers = { "Content-Type": "application/json" };
  return (await request(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export async function upload(url, file, query = {}) {
  const limit = state.workspace.upload_bytes;
  // The server refuses it too, but a browser that is still sending does not hear why.
  if (file.size > limit) {
    throw new Error(
      `${file.name}: larger than the ${Math.round(limit / 1e6)} MB that the page takes. ` +
        "Open it with “ava edit FILE”, which has no limit.",
    );
  }
  await file
    .slice(0, 1)
    .arrayBuffer()
    .catch(() => {
      throw new Error(`${file.name}: cannot be read. Open a folder with “ava edit FOLDER”.`);
    });
  const target = withQuery(url, { ...query, name: file.name });
  return (await request(target, { method: "POST", body: file })).json();
}

/** Hand a file to the browser to save. */
export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Fetch a file and save it under the name that the server gives it. */
export async function download(url) {
  const response = await request(url);
  const [, name] = response.headers.get("Content-Disposition").split("''");
  save(await response.blob(), decodeURIComponent(name));
}

/** Run `task` on request but never twice at once: requests made meanwhile give one more run. */
export function latestOnly(task) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await task();
      }
    } finally {
      running = false;
    }
  };
}
