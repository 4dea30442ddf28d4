// The spectrogram behind the curve. The last picture is stretched to fit until the next arrives.

import { documentUrl, getBytes, latestOnly, withQuery } from "./api.js";
import { complain } from "./notices.js";
import { state, update } from "./store.js";
import { colours } from "./surface.js";

let picture = null;
let wanted = null;

const refresh = latestOnly(async () => {
  const { url, query, id, arrived } = wanted;
  try {
    const levels = new Uint8Array(await getBytes(url));
    const image = new ImageData(query.columns, query.rows);
    const ink = [1, 3, 5].map((at) => parseInt(colours.muted.slice(at, at + 2), 16));
    const pixel = ink[0] | (ink[1] << 8) | (ink[2] << 16);
    new Uint32Array(image.data.buffer).set(Uint32Array.from(levels, (a) => pixel | (a << 24)));
    picture = { id, ...query, bitmap: await createImageBitmap(image) };
    arrived();
  } catch (error) {
    update({ spectrogram: false });
    wanted = null;
    complain(error);
  }
});

/** Draw what there is, ask for `range` of the plot's span, and call `arrived` when it comes. */
export function drawSpectrogram(plot, range, arrived) {
  const { id } = state.doc;
  const query = {
    ...plot.span,
    low_midi: Math.floor(range.low),
    high_midi: Math.ceil(range.high),
    columns: Math.min(Math.round(plot.width), 1200),
    rows: 240,
  };
  const url = withQuery(documentUrl("/spectrogram"), query);
  if (url !== wanted?.url) {
    wanted = { url, query, id, arrived };
    refresh();
  }
  if (picture?.id !== id) return;
  const [x, y] = [plot.x(picture.start_s), plot.y(picture.high_midi)];
  const [width, height] = [plot.x(picture.end_s) - x, plot.y(picture.low_midi) - y];
  plot.context.drawImage(picture.bitmap, x, y, width, height);
}
