// Recording from the microphone, uncompressed and without the browser's speech filters.

import { $ } from "./dom.js";
import { clock } from "./format.js";
import { state } from "./store.js";
import { keepPart } from "./takes.js";

const RAW = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };
const HEADER_BYTES = 44;

/** A mono, 16-bit WAV file. */
export function wavFile({ name, sampleRate }, blocks) {
  const bytes = blocks.reduce((sum, block) => sum + block.byteLength, 0);
  const words = (...values) => Uint32Array.from(values);
  const halves = (...values) => Uint16Array.from(values);
  const parts = [
    ...["RIFF", words(HEADER_BYTES - 8 + bytes), "WAVE"],
    ...["fmt ", words(16), halves(1, 1), words(sampleRate, 2 * sampleRate), halves(2, 16)],
    ...["data", words(bytes), ...blocks],
  ];
  return new File(parts, name);
}

function fileName() {
  const local = new Date(Date.now() - new Date().getTimezoneOffset() * 60_000).toISOString();
  return `Recording ${local.slice(0, 10)} ${local.slice(11, 19).replaceAll(":", ".")}.wav`;
}

/** Record until the user stops. Gives the file, or null if it was discarded. */
export async function record() {
  const stream = await navigator.mediaDevices.getUserMedia({ audio: RAW }).catch((error) => {
    throw new Error(
      error.name === "NotFoundError"
        ? "No microphone was found. Connect one, and try again."
        : "The microphone cannot be used. Allow it for this page, beside the browser's address.",
    );
  });
  const context = new AudioContext();
  try {
    await context.audioWorklet.addModule("/static/js/capture-worklet.js");
    const options = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
    const capture = new AudioWorkletNode(context, "capture", options);
    const take = { name: fileName(), sampleRate: context.sampleRate };
    const blocks = [];
    keepPart(take);
    let bytes = 0;
    capture.port.onmessage = ({ data: block }) => {
      if (HEADER_BYTES + bytes + block.byteLength > state.workspace.upload_bytes) {
        $("recorder").close("keep");
        return;
      }
      blocks.push(block);
      keepPart(block);
      bytes += block.byteLength;
      $("recorded").value = clock(bytes / 2 / context.sampleRate, 1);
      $("level").value = Math.sqrt(Math.max(0, ...block) / 32767);
    };
    context.createMediaStreamSource(stream).connect(capture);
    $("recorder").returnValue = "keep"; // Escape must not lose a take.
    $("recorder").showModal();
    await new Promise((resolve) => ($("recorder").onclose = resolve));
    if ($("recorder").returnValue === "discard") return null;
    return wavFile(take, blocks);
  } finally {
    for (const track of stream.getTracks()) track.stop();
    context.close();
  }
}
