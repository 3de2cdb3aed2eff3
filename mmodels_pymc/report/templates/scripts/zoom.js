// The part of a map that its frame shows, and the gestures and keys that move it.
const MOST_ZOOM = 64;
const within = (value, least, most) => Math.min(most, Math.max(least, value));

export class View {
  // A frame has two layers: the areas, and then the marks. `onDraw(zoom)` follows each drawing.
  constructor(frame, width, height, isFine, onDraw) {
    Object.assign(this, { width, height, isFine, onDraw });
    [this.areas, this.marks] = frame.children;
    this.whole();
    this.followPointers(frame);
    this.followKeys(frame);
  }

  // Put the point (x, y) in the middle.
  move(x, y, zoom = this.zoom) {
    this.zoom = within(zoom, 1, MOST_ZOOM);
    const [width, height] = [this.width / this.zoom, this.height / this.zoom];
    this.x = within(x, width / 2, this.width - width / 2);
    this.y = within(y, height / 2, this.height - height / 2);
    const box = [this.x - 0.51 * width, this.y - 0.51 * height, 1.02 * width, 1.02 * height];
    if (box.join(" ") === this.box) return;
    this.box = box.join(" ");
    this.marks.setAttribute("viewBox", this.box);
    if (this.drawn && this.isFine) this.stretch();
    else this.draw();
  }

  // Thousands of areas are slow to draw, so their last picture is moved until the reader pauses.
  stretch() {
    const pixels = this.marks.getScreenCTM()?.a ?? 0;
    const [dx, dy] = [(this.drawn.x - this.x) * pixels, (this.drawn.y - this.y) * pixels];
    const factor = this.zoom / this.drawn.zoom;
    this.areas.style.transform = `translate(${dx}px, ${dy}px) scale(${factor})`;
    clearTimeout(this.pause);
    this.pause = setTimeout(() => this.draw(), 150);
  }

  draw() {
    this.drawn = { x: this.x, y: this.y, zoom: this.zoom };
    this.areas.setAttribute("viewBox", this.box);
    this.areas.style.transform = "";
    this.onDraw(this.zoom);
  }

  whole() {
    this.move(0, 0, 1);
  }

  // Zoom by a factor, about a point that stays where it is.
  scale(factor, about = this) {
    const zoom = within(this.zoom * factor, 1, MOST_ZOOM);
    const kept = this.zoom / zoom;
    this.move(about.x + (this.x - about.x) * kept, about.y + (this.y - about.y) * kept, zoom);
  }

  // Bring a box into sight, and zoom to it if it would be too small or too large to see.
  reveal(box) {
    const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
    const share = Math.max(box.width / this.width, box.height / this.height);
    const away = Math.max(Math.abs(x - this.x) / this.width, Math.abs(y - this.y) / this.height);
    const [seen, least] = [share * this.zoom, this.isFine ? 0.05 : 0.02];
    if (seen < least || (seen > 0.4 && this.zoom > 1)) this.move(x, y, 0.08 / share);
    else if (away * this.zoom > 0.45) this.move(x, y);
  }

  onMap({ x, y }) {
    return new DOMPoint(x, y).matrixTransform(this.marks.getScreenCTM().inverse());
  }

  followPointers(frame) {
    const pointers = new Map();
    const grip = () => {
      const [a, b = a] = pointers.values();
      const span = Math.hypot(a.x - b.x, a.y - b.y) || 1;
      return { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2, span };
    };
    frame.addEventListener("pointerdown", (event) => {
      if (event.button) return;
      pointers.set(event.pointerId, event);
      this.dragged = pointers.size > 1;
    });
    frame.addEventListener("pointermove", (event) => {
      const last = pointers.get(event.pointerId);
      if (!last) return;
      this.dragged ||= Math.hypot(event.x - last.x, event.y - last.y) > 5;
      if (!this.dragged) return;
      frame.setPointerCapture(event.pointerId);
      const before = grip();
      pointers.set(event.pointerId, event);
      const after = grip();
      const [from, to] = [this.onMap(before), this.onMap(after)];
      this.move(this.x + from.x - to.x, this.y + from.y - to.y);
      this.scale(after.span / before.span, from);
    });
    for (const end of ["pointerup", "pointercancel"]) {
      addEventListener(end, (event) => pointers.delete(event.pointerId));
    }
    // One finger scrolls the page, unless there is more of the map to see.
    frame.addEventListener("touchmove", (event) => {
      if (this.zoom > 1 || pointers.size > 1) event.preventDefault();
    }, { passive: false });
    frame.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // The plain wheel scrolls the page.
      event.preventDefault();
      this.scale(Math.exp(-within(event.deltaY / 100, -0.4, 0.4)), this.onMap(event));
    }, { passive: false });
  }

  followKeys(frame) {
    const pan = (dx, dy) => () =>
      this.move(this.x + dx * this.width / this.zoom, this.y + dy * this.height / this.zoom);
    const actions = {
      ArrowLeft: pan(-0.1, 0),
      ArrowRight: pan(0.1, 0),
      ArrowUp: pan(0, -0.1),
      ArrowDown: pan(0, 0.1),
      "+": () => this.scale(2),
      "=": () => this.scale(2),
      "-": () => this.scale(0.5),
      0: () => this.whole(),
    };
    frame.addEventListener("keydown", (event) => {
      if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    });
  }
}
