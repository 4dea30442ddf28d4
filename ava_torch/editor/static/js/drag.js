// Following the pointer from press to release.

const SLACK = 3; // Pixels that a click may wander.

let abandon = null;

export function pointerIn(canvas, event) {
  const { left, top } = canvas.getBoundingClientRect();
  return { x: event.clientX - left, y: event.clientY - top };
}

/** Give up the drag in progress, if there is one. */
export const cancelDrag = () => abandon?.();

/**
 * On a press, `begin({x, y})` may give handlers: `move(x, y)` and then `drop()` for a drag,
 * `click()` for a press that stayed put, `cancel()` for a drag that was given up.
 */
export function onDrag(canvas, begin) {
  canvas.addEventListener("pointerdown", (press) => {
    const from = pointerIn(canvas, press);
    const handlers = press.button === 0 && !abandon && begin(from);
    if (!handlers) return;
    const listening = new AbortController();
    const listen = (type, react) =>
      canvas.addEventListener(type, react, { signal: listening.signal });
    const finish = (handler) => {
      listening.abort();
      abandon = null;
      handler?.();
    };
    let moved = false;
    abandon = () => finish(handlers.cancel);
    canvas.setPointerCapture(press.pointerId);
    listen("pointermove", (event) => {
      const { x, y } = pointerIn(canvas, event);
      moved ||= Math.abs(x - from.x) > SLACK;
      if (moved) handlers.move(x, y);
    });
    listen("pointerup", () => finish(moved ? handlers.drop : handlers.click));
    listen("pointercancel", abandon);
  });
}
