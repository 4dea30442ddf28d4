// The page's whole state. Modules change it with `update` and redraw with `watch`.

export const state = {
  workspace: null, // The files, methods and styles on offer.
  doc: null, // The open analysis, as the server describes it.
  curves: null, // {pitch, flat}: MIDI numbers per frame, NaN in rests.
  peaks: null, // The waveform's outline, if there is audio.
  screen: "waiting",
  tab: "read",
  view: null, // The span on screen.
  selection: null, // The span of the selected event or, outside the event views, of a passage.
  visit: 0, // Counts selections, so that moving an event differs from choosing another.
  draft: null, // {before, after} while an event or a note is being drawn, dragged or nudged.
  saving: "saved",
  order: "time",
  axis: "real",
  measure: "peaks",
  spectrogram: false,
  cursor_s: 0,
  playing: false,
  loop: false,
  speed: "1",
  autoplay: false,
  tone: false, // Whether the tracked pitch is heard over the recording.
  stem: "all", // What is played of a recording: "all", its "line" or its "accompaniment".
  keepAccompaniment: false, // Whether an instrument is played over it, in the soloist's place.
  boxing: false, // Whether a drag draws a box to track in.
  box: null, // {start_s, end_s, low_midi, high_midi} while it is being drawn.
  candidates: [], // Other lines through the selected passage.
  pointedAt: null, // The one of them whose button has the pointer or the focus.
  aimed: null, // The transferred curve.
  hearing: "transferred",
};

const watchers = [];

/** Call `react` after each change to one of `keys`. */
export function watch(keys, react) {
  watchers.push({ keys, react });
}

export function update(patch) {
  const changed = Object.keys(patch).filter((key) => state[key] !== patch[key]);
  Object.assign(state, patch);
  for (const { keys, react } of watchers) {
    if (keys.some((key) => changed.includes(key))) react();
  }
}
