// Playback. The server cuts the selection out, so that it starts, ends and loops on the sample;
// the browser slows it down at the same pitch.

import { documentUrl, getBlob, withQuery } from "./api.js";
import { settled } from "./document.js";
import { currentKind } from "./kinds.js";
import { complain } from "./notices.js";
import { bare, length, widened } from "./spans.js";
import { state, update, watch } from "./store.js";
import { show } from "./viewport.js";

// A slide is heard as one only with a little of the notes that it joins.
const LEAD_S = { portamento: 0.15, transfer: 0.25 };
// Playing on from the cursor goes in pieces, short enough to arrive without a wait.
const LONGEST_S = 180;
const LONGEST_COMPUTED_S = 20;

/** What is sounding or being fetched: {audio, start_s, gains}. */
export let voice = null;
let mixer = null;

/** Both versions come as the two channels of one sound, so a switch keeps its place exactly. */
function splitChannels(audio) {
  mixer ??= new AudioContext();
  mixer.resume();
  const source = mixer.createMediaElementSource(audio);
  const splitter = source.connect(new ChannelSplitterNode(mixer, { numberOfOutputs: 2 }));
  return [0, 1].map((channel) => {
    const node = splitter.connect(new GainNode(mixer, { gain: 0 }), channel);
    node.connect(mixer.destination);
    return node;
  });
}

function applyControls() {
  if (!voice) return;
  const speed = Number(state.speed);
  Object.assign(voice.audio, { loop: state.loop, defaultPlaybackRate: speed, playbackRate: speed });
  voice.gains?.forEach(({ gain }, channel) => {
    const heard = ["original", "transferred"][channel] === state.hearing;
    gain.setTargetAtTime(Number(heard), mixer.currentTime, 0.008);
  });
}

function follow(mine) {
  if (voice !== mine) return;
  const cursor_s = mine.start_s + mine.audio.currentTime;
  const { view } = state;
  const leaving = state.cursor_s <= view.end_s && cursor_s > view.end_s;
  if (leaving && !state.selection) show(cursor_s - 0.02 * length(view));
  update({ cursor_s });
  requestAnimationFrame(() => follow(mine));
}

export function stop() {
  if (voice) {
    voice.audio.pause();
    voice.gains?.forEach((node) => node.disconnect());
    URL.revokeObjectURL(voice.audio.src);
  }
  voice = null;
  update({ playing: false });
}

/** The selection or, without one, what follows the cursor. */
function passage() {
  const { doc, selection, tab, cursor_s, stem } = state;
  if (selection) return widened(selection, LEAD_S[tab] ?? 0);
  const start_s = cursor_s < doc.span.end_s - 0.1 ? cursor_s : doc.span.start_s;
  const most_s = tab === "transfer" || stem !== "all" ? LONGEST_COMPUTED_S : LONGEST_S;
  return { start_s, end_s: Math.min(start_s + most_s, doc.span.end_s) };
}

export async function play() {
  stop();
  const span = passage();
  const comparing = state.tab === "transfer";
  const options = {
    ...(comparing && { shaped: true, keep_accompaniment: state.keepAccompaniment }),
    ...(state.tone && state.tab === "read" && { tone: true }),
    ...(state.stem !== "all" && { stem: state.stem }),
  };
  const url = withQuery(documentUrl("/sound"), { ...bare(span), ...options });
  const mine = { audio: new Audio(), start_s: Math.max(span.start_s, state.doc.sound_start_s) };
  voice = mine;
  update({ playing: "loading" });
  try {
    if (Object.keys(options).length) await settled();
    const sound = await getBlob(url);
    if (voice !== mine) return;
    mine.audio.src = URL.createObjectURL(sound);
    mine.audio.onended = () => {
      update({ cursor_s: span.end_s });
      if (state.selection || span.end_s >= state.doc.span.end_s) stop();
      else play();
    };
    if (comparing) mine.gains = splitChannels(mine.audio);
    applyControls();
    await mine.audio.play();
    if (voice === mine) update({ playing: true });
    follow(mine);
  } catch (error) {
    if (voice !== mine) return; // Stopped before it began.
    stop();
    complain(error);
  }
}

export const togglePlay = () => (voice ? stop() : play());

/** Drop the selection and put the cursor at a time. Playback goes on from there. */
export function seek(cursor_s) {
  update({ selection: null, cursor_s });
  if (voice) play();
}

watch(["loop", "speed", "hearing"], applyControls);
watch(["tab", "screen"], stop);
watch(["aimed", "tone", "stem", "keepAccompaniment"], () => voice && play());
watch(["curves"], () => voice && state.tone && state.tab === "read" && play());
watch(["visit"], () => {
  if (state.selection && (voice || (state.autoplay && currentKind()))) play();
  else stop();
});
// A loop follows the edges as they are corrected.
watch(["selection"], () => voice && state.loop && currentKind() && state.selection && play());
