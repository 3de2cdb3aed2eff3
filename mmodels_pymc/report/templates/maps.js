// The two maps. Marks lie on a layer of their own, so that no choice draws the areas again.
class Maps {
  constructor(choose) {
    const { width, height, paths, classes, bounds } = data.map;
    const frames = [...document.querySelectorAll(".frame")];
    this.view = new View(frames, width, height, Math.max(8, Math.sqrt(paths.length)));
    [this.risks, this.chances] = frames.map((frame) => this.draw(frame, choose));
    const share = 1 / classes.length;
    Maps.key(
      "exceedance",
      classes.map((shade, n) => `${shade} ${100 * n * share}% ${100 * (n + 1) * share}%`),
      bounds.map((bound, n) => [n * share, bound]),
    );
    byId("zoom-in").addEventListener("click", () => this.view.scale(2));
    byId("zoom-out").addEventListener("click", () => this.view.scale(0.5));
    byId("zoom-whole").addEventListener("click", () => this.view.whole());
  }

  draw(frame, choose) {
    const paths = data.map.paths.map((d) => frame.firstElementChild.appendChild(element("path", { d })));
    const pick = (path) => paths.includes(path) && choose(paths.indexOf(path));
    frame.addEventListener("click", (event) => this.view.dragged || pick(event.target));
    frame.addEventListener("keydown", (event) => {
      const box = frame.getBoundingClientRect();
      if (event.key === "Enter") pick(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2));
    });
    frame.addEventListener("pointermove", (event) => this.point(event.pointerType === "touch" ? -1 : paths.indexOf(event.target), event));
    frame.addEventListener("pointerleave", () => this.point(-1));
    return paths;
  }

  static key(name, stops, ticks) {
    const key = byId(`${name}-key`);
    key.style.background = `linear-gradient(to right, ${stops.join(",")})`;
    key.replaceChildren(...ticks.map(([place, tick]) => element("span", { style: `left: ${100 * place}%` }, plain(tick))));
  }

  static mark(name, areas) {
    const outline = areas.map((area) => data.map.paths[area]).join("");
    for (const path of document.querySelectorAll(`.marks .${name}`)) path.setAttribute("d", outline);
  }

  colour() {
    const { colours, classes, bounds } = data.map;
    const { columns, statistic, ends, ticks, unit, threshold } = shown();
    const [j, t] = [outcome.selectedIndex, period.selectedIndex];
    const along = (risk) => Math.min(1, Math.max(0, fraction(risk, ...ends[j])));
    columns[statistic][j][t].forEach((risk, area) => {
      const level = bounds.slice(1, -1).filter((bound) => columns.p_exceed[j][t][area] > bound).length;
      this.risks[area].setAttribute("fill", risk === null ? "#8c8c8c" : colours[Math.round(along(risk) * (colours.length - 1))]);
      this.chances[area].setAttribute("fill", risk === null ? "#8c8c8c" : classes[level]);
    });
    Maps.key("risk", colours, ticks[j].map((tick) => [along(tick), tick]));
    byId("risk-title").textContent = unit;
    byId("exceedance-title").textContent = `Probability that it exceeds ${threshold}`;
    byId("mapped").textContent = choices(outcome, period);
  }

  select(area) {
    Maps.mark("near", data.neighbours[area]);
    Maps.mark("halo", [area]);
    Maps.mark("chosen", [area]);
  }

  reveal(area) {
    const drawn = [this.risks[area], this.chances[area]].find((path) => path.getClientRects().length);
    this.view.reveal(drawn.getBBox());
  }

  // Show an area's values beside the pointer, or with −1 none.
  point(area, event) {
    const tip = byId("tip");
    Maps.mark("pointed", area < 0 ? [] : [area]);
    if ((tip.hidden = area < 0)) return;
    const own = cell(area);
    const estimates = [
      `${shown().unit}: ${plain(own.estimate)}`,
      `95% interval: ${range(own.lower, own.upper, plain)}`,
      `Probability of excess: ${chance(own.p_exceed)}`,
    ];
    const lines = [data.names[area], `Observed: ${own.observed ?? "not known"}`];
    tip.textContent = lines.concat(own.estimate === null ? "No estimate" : estimates).join("\n");
    tip.style.left = `${Math.max(0, Math.min(event.x + 14, innerWidth - tip.offsetWidth - 20))}px`;
    tip.style.top = `${Math.min(event.y + 14, innerHeight - tip.offsetHeight - 4)}px`;
  }
}
