// Charts, drawn at the width that they are shown at, so that their text keeps its size.
import { Axis, plain } from "./numbers.js";
import { element } from "./page.js";

const LETTER = 7.5; // pixels, at most, for a digit or a letter of an axis

// The frame of a chart. `across` has the `share` of the width at which an x lies, and its `ticks`.
function framed({ width, height, label, across, up, xLabel, yLabel }) {
  const yTicks = up.ticks(6);
  const left = 10 + LETTER * Math.max(2, ...yTicks.map((tick) => plain(tick).length));
  const [right, top, bottom] = [width - 6, yLabel ? 24 : 8, height - (xLabel ? 40 : 22)];
  const x = (value) => Number((left + across.share(value) * (right - left)).toFixed(1));
  const y = (value) => Number((bottom - up.share(value) * (bottom - top)).toFixed(1));
  const text = (x, y, anchor, words) => element("text", { x, y, "text-anchor": anchor }, words);
  const rule = (value, name) =>
    element("line", { class: name, x1: left, x2: right, y1: y(value), y2: y(value) });
  const beneath = ([value, words]) => {
    const half = LETTER * words.length / 2;
    return text(Math.max(half, Math.min(x(value), width - half)), bottom + 17, "middle", words);
  };
  const svg = element(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, width, role: "img", "aria-label": label },
    yTicks.flatMap((tick) => [rule(tick, "grid"), text(left - 6, y(tick) + 4, "end", plain(tick))]),
    across.ticks(right - left).map(beneath),
    xLabel && text((left + right) / 2, height - 4, "middle", xLabel),
    yLabel && text(0, 13, "start", yLabel),
  );
  return { svg, x, y, rule, top, bottom };
}

function ofNumbers(axis) {
  const room = 24 + LETTER * plain(axis.most, 3).length;
  return {
    share: (value) => axis.share(value),
    ticks: (pixels) => axis.ticks(Math.min(6, pixels / room)).map((tick) => [tick, plain(tick)]),
  };
}

// Evenly spaced labels. The last has a tick, and as many before it as there is room for.
function ofLabels(labels) {
  const axis = new Axis("linear", [0, labels.length - 1]);
  const places = new Map(labels.map((label, n) => [label, n]));
  const room = 24 + LETTER * Math.max(...labels.map((label) => String(label).length));
  return {
    share: (label) => axis.share(places.get(label)),
    ticks(pixels) {
      const step = Math.ceil(labels.length * room / pixels);
      const kept = labels.filter((_, n) => (labels.length - 1 - n) % step === 0);
      return kept.map((label) => [label, String(label)]);
    },
  };
}

// The runs of consecutive points that have a value.
function unbroken(points) {
  const runs = [[]];
  for (const point of points) {
    if (Number.isFinite(point.median)) runs.at(-1).push(point);
    else runs.push([]);
  }
  return runs.filter((run) => run.length);
}

// Draw `points`, each with an `x`, a `median`, perhaps `lower` and `upper`, and perhaps `isHollow`.
// `others` are a dashed line to compare them with, `guide` is a level, and `marked` is an x.
export function lineChart({ points, others = [], scale, guide = null, marked = null, ...frame }) {
  const xs = points.map((point) => point.x);
  const isNumeric = xs.length > 12 && xs.every((value) => typeof value === "number");
  const ends = points.flatMap(({ median, lower, upper }) => [median, lower, upper]);
  const up = new Axis(scale, [...ends, ...others.map((point) => point.median), guide]);
  const across = isNumeric ? ofNumbers(new Axis("linear", xs)) : ofLabels(xs);
  const { svg, x, y, rule, top, bottom } = framed({ ...frame, across, up });
  const through = (run, name) => run.map((point) => `${x(point.x)} ${y(point[name])}`).join("L");
  const add = (tag, name, attributes) => svg.append(element(tag, { class: name, ...attributes }));
  if (marked !== null) add("line", "marked", { x1: x(marked), x2: x(marked), y1: top, y2: bottom });
  for (const run of unbroken(points).filter(([first]) => Number.isFinite(first.lower))) {
    add("path", "band", { d: `M${through(run, "lower")}L${through(run.toReversed(), "upper")}z` });
  }
  if (guide !== null) svg.append(rule(guide, "guide"));
  for (const run of unbroken(others)) add("path", "others", { d: `M${through(run, "median")}` });
  for (const run of unbroken(points)) {
    add("path", "median", { d: `M${through(run, "median")}` });
    for (const point of run.filter((each) => each.isHollow || points.length <= 30)) {
      add("circle", point.isHollow ? "hollow" : "", { cx: x(point.x), cy: y(point.median), r: 3 });
    }
  }
  return svg;
}

// Draw `points`, which are pairs (x, y), with the line of equality.
export function pointChart({ points, scale, ...frame }) {
  const up = new Axis(scale, points.flat());
  const { svg, x, y } = framed({ ...frame, across: ofNumbers(up), up });
  const dots = new Set(points.map(([a, b]) => `M${Math.round(x(a))} ${Math.round(y(b))}h0`));
  const equal = `M${x(up.least)} ${y(up.least)}L${x(up.most)} ${y(up.most)}`;
  svg.append(element("path", { class: "dots", d: [...dots].join("") }));
  svg.append(element("path", { class: "guide", d: equal }));
  return svg;
}

// An interval and its median on an axis, with a line at any `guide`. The numbers stand beside it.
export function rangeBar(axis, { median, lower, upper }, guide, colour) {
  const at = (value) => `${(100 * axis.share(value)).toFixed(1)}%`;
  return element(
    "svg",
    { class: "range-bar", "aria-hidden": true },
    guide !== null && element("line", { class: "guide", x1: at(guide), x2: at(guide), y2: "100%" }),
    element("line", { x1: at(lower), x2: at(upper), y1: "50%", y2: "50%" }),
    element("circle", { cx: at(median), cy: "50%", r: 5, fill: colour }),
  );
}
