// A map of the areas, with its key, its tooltip and its buttons.
import { areas } from "./areas.js";
import { keyOf, NO_ESTIMATE } from "./colours.js";
import { element, fill } from "./page.js";
import { View } from "./zoom.js";

const FINE = 1000; // So many areas are slow to draw, and their borders would hide the colours.
let mapsMade = 0;

export class AreaMap {
  // `choose(area)` is called when the reader clicks one.
  constructor(holder, choose = () => {}) {
    const { width, height, paths } = areas.map;
    const hatching = `hatching-${mapsMade++}`;
    const pattern = element(
      "pattern",
      { id: hatching, width: 7, height: 7, patternUnits: "userSpaceOnUse" },
      element("path", { d: "M2 0v7", stroke: "#222", "stroke-opacity": 0.6 }),
      element("path", { d: "M3 0v7", stroke: "#fff", "stroke-opacity": 0.6 }),
    );
    this.shapes = paths.map((d, area) => element("path", { d, "data-area": area }));
    this.hatched = element("path", { class: "hatched", fill: `url(#${hatching})` });
    this.outlines = ["halo", "chosen"].map((name) => element("path", { class: name }));
    const shapes = element("g", { class: "areas" }, this.shapes);
    this.frame = element(
      "div",
      { class: "frame", tabindex: 0, role: "img", style: `aspect-ratio: ${width} / ${height}` },
      element("svg", { "aria-hidden": true }, pattern, shapes, this.hatched),
      element("svg", { "aria-hidden": true }, this.outlines),
    );
    this.view = new View(this.frame, width, height, paths.length >= FINE, (zoom) => {
      holder.classList.toggle("borderless", paths.length / zoom ** 2 >= FINE);
      const size = Math.max(width, height) / zoom / 450; // The hatching keeps its size on screen.
      pattern.setAttribute("patternTransform", `rotate(45) scale(${size})`);
    });
    this.key = element("div", { class: "key" });
    this.tip = element("div", { class: "tip", hidden: "" });
    holder.classList.toggle("fine", paths.length >= FINE);
    holder.append(
      this.key,
      element("div", { class: "stage" }, this.frame, this.buttons(), this.tip),
    );
    this.listen(choose);
  }

  buttons() {
    const button = (text, label, click) => element("button", { "aria-label": label, click }, text);
    return element(
      "div",
      { class: "zoom control" },
      button("+", "Zoom in", () => this.view.scale(2)),
      button("−", "Zoom out", () => this.view.scale(0.5)),
      button("↺", "Show the whole map", () => this.view.whole()),
    );
  }

  listen(choose) {
    const areaAt = ({ target }) => target.dataset.area ? Number(target.dataset.area) : null;
    this.frame.addEventListener("click", (event) => {
      if (!this.view.dragged && areaAt(event) !== null) {
        this.clicked = areaAt(event);
        choose(this.clicked);
      }
    });
    this.frame.addEventListener("pointermove", (event) => {
      this.point(event.pointerType === "touch" ? null : areaAt(event));
      const { left, top, width } = this.frame.getBoundingClientRect();
      const x = Math.min(event.x - left + 14, width - this.tip.offsetWidth);
      this.tip.style.translate = `${Math.max(x, 0)}px ${event.y - top + 18}px`;
    });
    this.frame.addEventListener("pointerleave", () => this.point(null));
    addEventListener("keydown", (event) => event.key === "Escape" && this.point(null));
  }

  point(area) {
    this.pointed = area;
    this.tip.hidden = area === null;
    if (area === null) return;
    const lines = this.describe(area).filter((line) => line).map((x) => element("div", {}, x));
    fill(this.tip, [element("b", {}, areas.names[area]), ...lines]);
  }

  // Colour each area's entry in `found` by some `classes`. `describe(area)` gives the lines of its
  // tooltip, and `hatching` has the `areas` to mark and the `text` that says why.
  show({ label, found, classes, describe, hatching = { areas: [] } }) {
    const colours = found.map(classes.colourOf);
    this.shapes.forEach((shape, area) => shape.setAttribute("fill", colours[area]));
    this.hatched.setAttribute("d", hatching.areas.map((area) => areas.map.paths[area]).join(""));
    const marks = [];
    if (hatching.text) marks.push({ kind: hatching.areas.length ? "lines" : "", ...hatching });
    if (colours.includes(NO_ESTIMATE)) marks.push({ kind: "blank", text: "No estimate" });
    fill(this.key, keyOf(classes, marks));
    this.frame.setAttribute("aria-label", `Map: ${label}. The keys +, − and the arrows move it.`);
    this.describe = describe;
    this.point(this.pointed ?? null);
  }

  // Outline an area, or none, and bring it into sight.
  mark(area) {
    for (const outline of this.outlines) outline.setAttribute("d", areas.map.paths[area] ?? "");
    const isInSight = area === null || area === this.clicked || !this.frame.offsetParent;
    this.clicked = null;
    if (!isInSight) this.view.reveal(this.outlines[0].getBBox());
  }
}
