// A canvas that follows its size and the colour scheme, and a rectangle of it with two axes.

import { KINDS } from "./kinds.js";
import { length } from "./spans.js";
import { state, watch } from "./store.js";

const COLOURS = "card line grid ink muted wave transfer note caution".split(" ");
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

export const colours = {};

/** For the candidates for a passage's pitch, and their buttons. */
export const LINE_COLOURS = ["transfer", "portamento", "vibrato", "note"];

function readColours() {
  const style = getComputedStyle(document.documentElement);
  for (const name of COLOURS) colours[name] = style.getPropertyValue(`--${name}`).trim();
  for (const { name, light, dark } of KINDS) {
    colours[name] = darkScheme.matches ? dark : light;
    document.documentElement.style.setProperty(`--${name}`, colours[name]);
  }
}
readColours();
darkScheme.addEventListener("change", readColours);

/** A #rrggbb colour, partly transparent. */
export const faded = (colour, opacity) =>
  colour +
  Math.round(opacity * 255)
    .toString(16)
    .padStart(2, "0");

const FONT = `11px ${getComputedStyle(document.body).fontFamily}`;

/**
 * Call `draw(context, width, height)` when one of the state's `keys` changes, at most once a frame.
 * Gives a function that asks for another frame.
 */
export function surface(canvas, keys, draw) {
  const context = canvas.getContext("2d");
  let requested = false;
  const paint = () => {
    requested = false;
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width || !height || !state.doc) return;
    const [columns, rows] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    if (canvas.width !== columns || canvas.height !== rows) {
      Object.assign(canvas, { width: columns, height: rows });
    }
    context.setTransform(columns / width, 0, 0, rows / height, 0, 0);
    context.clearRect(0, 0, width, height);
    Object.assign(context, { font: FONT, lineJoin: "round", textBaseline: "middle" });
    draw(context, width, height);
  };
  const redraw = () => {
    if (!requested) requestAnimationFrame(paint);
    requested = true;
  };
  new ResizeObserver(redraw).observe(canvas);
  darkScheme.addEventListener("change", redraw);
  watch(keys, redraw);
  return redraw;
}

export class Plot {
  /** `box` is in pixels, `span` runs across it, and `range`, {low, high}, up it. */
  constructor(context, box, span, range) {
    Object.assign(this, { context, span, range }, box);
    this.scale = context.getTransform().a;
    this.width = box.right - box.left;
    this.height = box.bottom - box.top;
  }

  x(time_s) {
    return this.left + ((time_s - this.span.start_s) / length(this.span)) * this.width;
  }

  y(value) {
    const { low, high } = this.range;
    return this.bottom - ((value - low) / (high - low)) * this.height;
  }

  timeAt(x) {
    return this.span.start_s + ((x - this.left) / this.width) * length(this.span);
  }

  valueAt(y) {
    const { low, high } = this.range;
    return low + ((this.bottom - y) / this.height) * (high - low);
  }

  clipped(draw) {
    this.context.save();
    this.context.beginPath();
    this.context.rect(this.left, this.top, this.width, this.height);
    this.context.clip();
    draw();
    this.context.restore();
  }

  fill(colour, x, y, width, height) {
    this.context.fillStyle = colour;
    this.context.fillRect(x, y, width, height);
  }

  /** A column on whole pixels of the screen, so that neighbours show no seam. */
  bar(x, low, high, colour) {
    const { scale } = this;
    const [left, right] = [Math.round(x * scale) / scale, Math.round((x + 1) * scale) / scale];
    this.fill(colour, left, this.y(high) - 0.5, right - left, this.y(low) - this.y(high) + 1);
  }

  fillPath(colour) {
    this.context.fillStyle = colour;
    this.context.fill();
  }

  shade(span, colour) {
    const x = this.x(span.start_s);
    this.fill(colour, x, this.top, Math.max(this.x(span.end_s) - x, 1), this.height);
  }

  rule(time_s, colour, width = 1) {
    this.fill(colour, Math.round(this.x(time_s) - width / 2), this.top, width, this.height);
  }

  text(words, x, y, colour, align = "center") {
    Object.assign(this.context, { fillStyle: colour, textAlign: align });
    this.context.fillText(words, x, y);
  }

  /** Make a path through `[time_s, value]` points, broken where a value is NaN. */
  trace(points) {
    let joined = false;
    this.context.beginPath();
    for (const [time_s, value] of points) {
      const known = Number.isFinite(value);
      if (known) this.context[joined ? "lineTo" : "moveTo"](this.x(time_s), this.y(value));
      joined = known;
    }
  }

  line(points, colour, width, dash = []) {
    this.trace(points);
    Object.assign(this.context, { strokeStyle: colour, lineWidth: width });
    this.context.setLineDash(dash);
    this.context.stroke();
    this.context.setLineDash([]);
  }

  dot(time_s, value, colour, radius) {
    this.context.beginPath();
    this.context.arc(this.x(time_s), this.y(value), radius, 0, 2 * Math.PI);
    this.fillPath(colour);
  }
}
