// The waveform's outline, kept at several resolutions so that any zoom reads few values.

import { length } from "./spans.js";
import { colours } from "./surface.js";

const FACTOR = 4;

/** `bytes` holds the lowest and the highest sample of each `peak_hop_s`, as signed bytes. */
export function outline(bytes, { peak_hop_s }) {
  const levels = [{ hop_s: peak_hop_s, pairs: new Int8Array(bytes) }];
  while (levels.at(-1).pairs.length > 4096) {
    const { hop_s, pairs: fine } = levels.at(-1);
    const pairs = new Int8Array(2 * Math.ceil(fine.length / 2 / FACTOR));
    for (let i = 0; i < fine.length; i += 2) {
      const j = 2 * Math.floor(i / 2 / FACTOR);
      pairs[j] = Math.min(pairs[j], fine[i]);
      pairs[j + 1] = Math.max(pairs[j + 1], fine[i + 1]);
    }
    levels.push({ hop_s: hop_s * FACTOR, pairs });
  }
  return levels;
}

export function drawWaveform(plot, levels) {
  const pixel_s = length(plot.span) / plot.width;
  const { hop_s, pairs } = levels.findLast((level) => level.hop_s <= pixel_s) ?? levels[0];
  for (let x = plot.left; x < plot.right; x++) {
    const stop = Math.min(Math.ceil(plot.timeAt(x + 1) / hop_s), pairs.length / 2);
    let [low, high] = [0, 0];
    for (let i = Math.max(Math.floor(plot.timeAt(x) / hop_s), 0); i < stop; i++) {
      low = Math.min(low, pairs[2 * i]);
      high = Math.max(high, pairs[2 * i + 1]);
    }
    plot.bar(x, low, high, colours.wave);
  }
}
