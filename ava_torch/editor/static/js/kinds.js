// The kinds of event. The server gives their names and colours, and this adds their words and figures.

import described from "/api/kinds.js";
import { fixed, milliseconds, noteName, tunedName } from "./format.js";
import { length, median, middle, valueAt } from "./spans.js";
import { state } from "./store.js";

const parameter = (label, value, unit, help) => ({ label, value, unit, help });
const typical = (events, field) => median(events.map((event) => event[field]));

const rate = (event) => (state.measure === "fdm" ? event.fdm_rate_hz : event.rate_hz);
const extent = (event) => (state.measure === "fdm" ? event.fdm_extent_st : event.extent_st);
const centre = (event) => valueAt(state.curves.flat, middle(event), state.doc.grid);
const growth = (event, field, digits) =>
  event[`start_${field}`] == null ? "–" : ["start", "end"].map((side) => fixed(event[`${side}_${field}`], digits)).join(" → ");

const vibrato = {
  guide: "Drag across the curve to add a vibrato · drag an edge to move it · ← → to step",
  context_s: 12,
  summary: (events) => [
    parameter("Median rate", fixed(typical(events, "rate_hz"), 1), "Hz"),
    parameter("Median extent", fixed(typical(events, "extent_st"), 2), "semitones"),
  ],
  columns: ["Rate", "Extent"],
  cells: (event) => [`${fixed(rate(event), 1)} Hz`, `${fixed(extent(event), 2)} st`],
  caption: (event) => `${fixed(rate(event), 1)} Hz`,
  // Stands in for the confidence of a method that gives none.
  standIn: {
    title: "Similarity",
    text: (event) => fixed(event.sinusoid_similarity, 2),
    belief: (event) => event.sinusoid_similarity ?? 0,
  },
  headline: (event) => [
    parameter("Rate", fixed(rate(event), 2), "Hz", "Cycles per second"),
    parameter("Extent, each way", fixed(extent(event), 2), "semitones", "Half of peak to trough"),
  ],
  explanation: () => "Extent is the distance from the centre to a peak. The spread is about 1.4 times the extent.",
  parameters: (event) => [
    parameter("Centre pitch", tunedName(centre(event)), "", "The pitch at the middle of the vibrato, with its swing smoothed away"),
    parameter("Length", fixed(length(event), 2), "s", "From edge to edge"),
    parameter("Delay", fixed(event.delay_s, 2), "s", "From the start of its note"),
    parameter("Rate, start to end", growth(event, "rate_hz", 1), "Hz", "The ends of a straight line through its cycles"),
    parameter("Extent, start to end", growth(event, "extent_st", 2), "semitones", "Shown as dotted lines"),
    parameter("Loudness depth", fixed(event.amplitude_db, 1), "dB", "Half of peak to trough"),
    parameter("Sinusoid similarity", fixed(event.sinusoid_similarity, 2), "", "1 is a pure sine"),
    parameter("Envelope humps", fixed(event.envelope_humps, 0), "", "How often the extent swells"),
    parameter("Spread (2 SD)", fixed(event.width_cents, 0), "cents", "Smith and Bocko's width"),
    parameter("Spectral rate", fixed(event.spectral_rate_hz, 2), "Hz", "After Smith and Bocko"),
    parameter("Stability", fixed(event.stability_s, 2), "s", "How long the vibrato keeps a regular beat"),
  ],
};

const leap = (event) =>
  event.from_midi == null ? "–" : `${noteName(event.from_midi)} → ${noteName(event.to_midi)}`;

export const SLIDE_TYPES = {
  continuous: "Continuous",
  B: "B: slide, jump",
  L: "L: jump, slide",
  BL: "BL: slide, jump, slide",
};

const GESTURES = { between: "Between notes", into: "Into a note", out_of: "Out of a note", returning: "Away and back" };

const isPartial = (event) => Boolean(event.slide_type) && event.slide_type !== "continuous";
const typeMark = (event) => (isPartial(event) ? ` ${event.slide_type}` : "");

function explainSlide(event) {
  if (!isPartial(event)) return "The sliding time is measured between the slide's two pitches, so it hardly depends on the edges.";
  if (event.slid_st == null) return "The pitch curve shows no slide of this type, so it is not measured.";
  return "The interval runs from note to note, and includes the jump.";
}

const portamento = {
  guide: "Double-click a slide, or drag across it, to add it · drag an edge to move it",
  context_s: 6,
  summary: (events) => [
    parameter("Median sliding time", milliseconds(typical(events, "sliding_s")), "ms"),
    parameter("Median interval", fixed(typical(events, "interval_st"), 1), "semitones"),
  ],
  columns: ["Slide", "Sliding"],
  cells: (event) => [leap(event) + typeMark(event), `${milliseconds(event.sliding_s)} ms`],
  caption: (event) =>
    `${event.to_midi < event.from_midi ? "↘" : "↗"} ${fixed(event.interval_st, 1)}${typeMark(event)}`,
  standIn: {
    title: "Fit error",
    text: (event) => fixed(event.rmse_st, 2),
    belief: (event) => 1 / (1 + (event.rmse_st ?? Infinity)),
  },
  headline: (event) => [
    parameter("Interval", fixed(event.interval_st, 2), "semitones", "From the first pitch to the last"),
    parameter("Sliding time", milliseconds(event.sliding_s), "ms", "From 10% to 90% of the distance slid, divided by 0.8"),
  ],
  explanation: explainSlide,
  parameters: (event) => [
    parameter("Gesture", GESTURES[event.gesture] ?? "–", "", "What it does with its notes"),
    parameter("Slid", fixed(event.slid_st, 2), "semitones", "The interval minus any jump"),
    parameter("Length", milliseconds(length(event)), "ms", "From edge to edge"),
    isPartial(event)
      ? parameter("Duration", milliseconds(event.duration_s), "ms", "From the jump to the notes")
      : parameter("Fitted duration", milliseconds(event.duration_s), "ms", "How long the fitted curve moves faster than 0.861 semitones a second"),
    parameter("From", tunedName(event.from_midi), "", `MIDI ${fixed(event.from_midi, 2)}`),
    parameter("To", tunedName(event.to_midi), "", `MIDI ${fixed(event.to_midi, 2)}`),
    parameter("Slope (G)", fixed(event.slope, 1), "/s", "How quickly the pitch passes from note to note. It is negative for a slide down."),
    parameter("Inflection time", fixed(event.inflection_time, 2), "", "0 is the start, 1 the end"),
    parameter("Inflection pitch", fixed(event.inflection_pitch, 2), "", "0 low note, 1 high note"),
    parameter("Asymmetry (B)", fixed(event.asymmetry, 2), "", "1 is a symmetric curve"),
    parameter("Midpoint (M)", fixed(event.midpoint_s, 3), "s", "Measured from the start of the recording"),
    parameter("Fit error", fixed(event.rmse_st, 3), "semitones", "Root mean square"),
  ],
};

const pair = (event) =>
  event.lower_midi == null ? "–" : `${noteName(event.lower_midi)}–${noteName(event.upper_midi)}`;

const trill = {
  guide: "Drag across the curve to add a trill · drag an edge to move it · ← → to step",
  context_s: 8,
  summary: (events) => [
    parameter("Median rate", fixed(typical(events, "rate_hz"), 1), "Hz"),
    parameter("Median interval", fixed(typical(events, "interval_st"), 1), "semitones"),
  ],
  columns: ["Rate", "Notes"],
  cells: (event) => [`${fixed(event.rate_hz, 1)} Hz`, pair(event)],
  caption: (event) => `tr ${fixed(event.rate_hz, 1)} Hz`,
  standIn: {
    title: "Interval",
    text: (event) => fixed(event.interval_st, 2),
    belief: (event) => Math.min(event.interval_st ?? 0, 1),
  },
  headline: (event) => [
    parameter("Rate", fixed(event.rate_hz, 2), "Hz", "Cycles per second, each with both notes"),
    parameter("Interval", fixed(event.interval_st, 2), "semitones", "From the lower pitch to the upper"),
  ],
  explanation: () => "A trill's note has the lower pitch. Delete the trill to get back the notes or the vibrato that it replaced.",
  parameters: (event) => [
    parameter("Lower pitch", tunedName(event.lower_midi), "", `MIDI ${fixed(event.lower_midi, 2)}`),
    parameter("Upper pitch", tunedName(event.upper_midi), "", `MIDI ${fixed(event.upper_midi, 2)}`),
    parameter("Length", fixed(length(event), 2), "s", "From edge to edge"),
  ],
};

const WORDS = { vibrato, portamento, trill };
export const KINDS = described.map((kind) => ({ ...kind, ...WORDS[kind.name] }));

export const kindNamed = (name) => KINDS.find((kind) => kind.name === name) ?? null;

/** The kind that the open view corrects, if it corrects one. */
export const currentKind = () => kindNamed(state.tab);
