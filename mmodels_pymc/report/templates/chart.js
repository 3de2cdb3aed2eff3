// An area's estimates over time, with their band, on the maps' scale.
function roundTicks(least, most) {
  const decade = (x) => 10 ** Math.floor(Math.log10(x));
  const inside = (ticks) => ticks.filter((tick) => least <= tick && tick <= most);
  const upTo = (n, make) => Array.from({ length: n }, (_, k) => make(k));
  const even = (step) => inside(upTo(12, (k) => (Math.floor(least / step) + k) * step));
  const powers = () => upTo(Math.ceil(Math.log10(most / least)) + 2, (k) => decade(least) * 10 ** k);
  const options = data.linear || most < 4 * least
    ? [0.2, 0.5, 1, 2].map((step) => even(step * decade(most - least)))
    : [[1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1]].map((steps) => inside(powers().flatMap((power) => steps.map((step) => step * power))));
  const ticks = options.find((each) => each.length <= 6) ?? options.at(-1);
  return ticks.filter((_, k) => k % Math.ceil(ticks.length / 6) === 0).map((tick) => Number(tick.toPrecision(10)));
}

function drawChart(cells) {
  const svg = byId("chart").querySelector("svg");
  const known = cells.filter((own) => own.estimate !== null && (data.linear || own.lower > 0) && own.upper !== null);
  const usual = shown().centres[outcome.selectedIndex];
  const low = Math.min(usual, ...known.map((own) => Math.min(own.lower, own.estimate)));
  const high = Math.max(usual, ...known.map((own) => Math.max(own.upper, own.estimate)));
  const margin = (high - low) / 50 || 1;
  const [least, most] = data.linear ? [low - margin, high + margin] : [low / 1.02, high * 1.02];
  const ticks = roundTicks(least, most);
  const room = (labels) => 7.5 * Math.max(...labels.map((label) => label.length), 1);
  const [width, height, label] = [svg.clientWidth, 220, room(data.periods)];
  const [left, right, top, bottom] = [Math.max(room(ticks.map(plain)) + 12, label / 2), width - label / 2 - 4, 8, height - 24];
  const x = (t) => left + ((right - left) * t) / (cells.length - 1);
  const y = (value) => bottom - (bottom - top) * fraction(value, least, most);
  const rule = (name, value) => element("line", { class: name, x1: left, x2: right, y1: y(value), y2: y(value) });
  const through = (run, name) => run.map((own) => `${x(own.t)} ${y(own[name])}`).join("L");
  const runs = [];
  known.forEach((own, n) => (own.t - 1 === known[n - 1]?.t ? runs.at(-1).push(own) : runs.push([own])));
  const every = Math.ceil(((label + 14) * (cells.length - 1)) / (right - left));
  const isSparse = right - left > 6 * cells.length;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren(
    ...ticks.flatMap((tick) => [rule("grid", tick), element("text", { x: left - 8, y: y(tick) + 4, "text-anchor": "end" }, plain(tick))]),
    ...data.periods.flatMap((name, t) => (t % every ? [] : element("text", { x: x(t), y: height - 5, "text-anchor": "middle" }, name))),
    element("line", { class: "now", x1: x(period.selectedIndex), x2: x(period.selectedIndex), y1: top, y2: bottom }),
    ...runs.flatMap((run) => [
      element("path", { class: "band", d: `M${through(run, "upper")}L${through([...run].reverse(), "lower")}z` }),
      element("path", { class: "curve", d: `M${through(run, "estimate")}` }),
    ]),
    rule("usual", usual),
    ...known.filter((own) => isSparse || own.observed === null).map((own) =>
      element("circle", { class: own.observed === null ? "predicted" : "", cx: x(own.t), cy: y(own.estimate), r: 3 })),
  );
  const hollow = known.some((own) => own.observed === null) ? ` Hollow points have no ${data.observation === "count" ? "count" : "observed value"}.` : "";
  byId("chart").firstElementChild.textContent = known.length
    ? `${shown().unit}, with its 95% band. The dashed line is at ${shown().threshold}.${hollow}`
    : "There is no estimate in any period.";
}
