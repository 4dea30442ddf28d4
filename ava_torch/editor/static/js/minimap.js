// The whole recording in a strip, with a window on the part that is on screen.

import { $ } from "./dom.js";
import { onDrag } from "./drag.js";
import { drawCurve, pitchRange } from "./drawing.js";
import { currentKind } from "./kinds.js";
import { events } from "./selection.js";
import { length, middle } from "./spans.js";
import { state, watch } from "./store.js";
import { Plot, colours, faded, surface } from "./surface.js";
import { GUTTER, MARGIN } from "./timeline.js";
import { show } from "./viewport.js";

let plot = null;

// The window is an element over the canvas, so that panning does not draw the strip again.
function placeWindow() {
  if (!plot) return;
  const [left, right] = [plot.x(state.view.start_s), plot.x(state.view.end_s)];
  Object.assign($("window").style, { left: `${left}px`, width: `${right - left}px` });
}

surface($("minimap"), ["doc", "curves", "tab"], (context, width, height) => {
  const { span } = state.doc;
  const box = { left: GUTTER, right: width - MARGIN, top: 3, bottom: height - 9 };
  const range = pitchRange([state.curves.pitch], span, { stray: 0.01 }) ?? { low: 0, high: 1 };
  plot = new Plot(context, box, span, range);
  plot.shade(span, faded(colours.grid, 0.6));
  plot.clipped(() => drawCurve(plot, state.curves.flat, colours.wave, 1));
  for (const event of events()) {
    const colour = faded(colours[currentKind().name], event.edited ? 1 : 0.4);
    const x = plot.x(event.start_s);
    plot.fill(colour, x, plot.bottom - 3, Math.max(plot.x(event.end_s) - x, 1), 3);
  }
  placeWindow();
});
watch(["view"], placeWindow);

onDrag($("minimap"), ({ x: from }) => {
  const grabbed_s = plot.timeAt(from);
  const half_s = length(state.view) / 2;
  if (Math.abs(grabbed_s - middle(state.view)) > half_s) show(grabbed_s - half_s);
  const offset_s = state.view.start_s - grabbed_s;
  return { move: (x) => show(plot.timeAt(x) + offset_s) };
});
