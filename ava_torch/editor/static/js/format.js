// Numbers as people read them. What could not be measured is a dash.

const NOTE_NAMES = ["C", "C♯", "D", "E♭", "E", "F", "F♯", "G", "A♭", "A", "B♭", "B"];

export function fixed(value, digits) {
  return Number.isFinite(value) ? value.toFixed(digits).replace("-", "−") : "–";
}

export const milliseconds = (time_s) => (time_s == null ? "–" : fixed(time_s * 1000, 0));

export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);

/** 83.25 is 1:23.25. */
export function clock(time_s, digits = 2) {
  const size = Number(Math.abs(time_s).toFixed(digits));
  const seconds = (size % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return `${time_s < 0 && size ? "−" : ""}${Math.floor(size / 60)}:${seconds}`;
}

export function noteName(midi) {
  if (!Number.isFinite(midi)) return "–";
  const key = Math.round(midi);
  return `${NOTE_NAMES.at(key % 12)}${Math.floor(key / 12) - 1}`;
}

/** The nearest note and the cents from it: A4 +12¢. */
export function tunedName(midi) {
  if (!Number.isFinite(midi)) return "–";
  const cents = Math.round(100 * (midi - Math.round(midi)));
  return `${noteName(midi)} ${cents < 0 ? "−" : "+"}${Math.abs(cents)}¢`;
}

export const capitalised = (word) => word.charAt(0).toUpperCase() + word.slice(1);
