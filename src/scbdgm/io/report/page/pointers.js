// Drags, pinches and the wheel on a picture.

// In pixels. A hand that moves less than this meant to click.
const LEAST_DRAG = 4;

const distance = (one, other) => Math.hypot(one.x - other.x, one.y - other.y);
const midpoint = (one, other) => ({ x: (one.x + other.x) / 2, y: (one.y + other.y) / 2 });

/** `move` gets a factor of zoom, the point that is held, and where that goes. */
export function followPointers(canvas, move) {
  const held = new Map();
  let isDragging = false;
  const pointAt = ({ clientX, clientY }) =>
    new DOMPoint(clientX, clientY).matrixTransform(canvas.getScreenCTM().inverse());

  function press(event) {
    if (event.isPrimary) held.clear();
    held.set(event.pointerId, pointAt(event));
    isDragging = held.size > 1;
  }

  function drag(event) {
    const from = held.get(event.pointerId);
    if (!from || !event.buttons) return;
    const to = pointAt(event);
    isDragging ||= distance(from, to) >= LEAST_DRAG;
    if (!isDragging) return;
    canvas.setPointerCapture(event.pointerId);
    held.set(event.pointerId, to);
    const other = [...held.values()].find((point) => point !== to);
    if (other) move(distance(to, other) / distance(from, other), midpoint(from, other), midpoint(to, other));
    else move(1, from, to);
  }

  function turnWheel(event) {
    event.preventDefault();
    move(event.deltaY < 0 ? 1.2 : 1 / 1.2, pointAt(event));
  }

  canvas.addEventListener("pointerdown", press);
  canvas.addEventListener("pointermove", drag);
  canvas.addEventListener("pointerup", (event) => held.delete(event.pointerId));
  canvas.addEventListener("wheel", turnWheel);
  canvas.addEventListener("dragstart", (event) => event.preventDefault());
  // A click by the keyboard has no `detail`.
  canvas.addEventListener("click", (event) => isDragging && event.detail && event.preventDefault());
}
