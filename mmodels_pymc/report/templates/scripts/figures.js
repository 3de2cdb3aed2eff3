// The figures of the statistician's part, each drawn from a `Chart` of charts.py.
import { areas } from "./areas.js";
import { byLevel } from "./colours.js";
import { AreaMap } from "./maps.js";
import { Axis, capitalised, fixed, plain } from "./numbers.js";
import { atItsWidth, download, element, fill, readData } from "./page.js";
import { lineChart, pointChart, rangeBar } from "./plot.js";

const MOST_INTERVALS = 60;
const LEAST_WIDTH = 300; // of a panel

const intervalOf = (row) =>
  Object.fromEntries(["median", "lower", "upper"].map((name) => [name, row.get(name)]));

function inWords({ median, lower, upper }) {
  const decimals = Math.min(15, Math.max(0, 1 - Math.floor(Math.log10(upper - lower || 1))));
  return `${fixed(median, decimals)} (${fixed(lower, decimals)} to ${fixed(upper, decimals)})`;
}

function drawLines(chart, rows, frame) {
  const points = rows.map((row) => (
    { ...intervalOf(row), x: row.get(chart.x), median: row.get(chart.y) }
  ));
  const xLabel = chart.x === "time" ? "" : frame.xLabel;
  return lineChart({ ...frame, height: 230, xLabel, yLabel: "", points, guide: chart.guide });
}

function drawPoints(chart, rows, frame) {
  const points = rows.map((row) => [row.get(chart.x), row.get(chart.y)]);
  const width = Math.min(frame.width, 420);
  return pointChart({ ...frame, width, height: 0.9 * width, points });
}

function drawIntervals(chart, rows) {
  let shown = rows.filter((row) => row.get("median") !== null);
  const half = MOST_INTERVALS / 2;
  if (shown.length > MOST_INTERVALS) {
    shown.sort((a, b) => b.get("median") - a.get("median"));
    shown = [...shown.slice(0, half), ...shown.slice(-half)];
  }
  const ends = shown.flatMap((row) => [row.get("lower"), row.get("upper")]);
  const axis = new Axis(chart.scale, [...ends, chart.guide]);
  const item = (row) => {
    const name = String(row.get("name") ?? row.get(chart.x));
    return element(
      "li",
      {},
      element("span", {}, row.get("remark") ? `${name} (${row.get("remark")})` : name),
      rangeBar(axis, intervalOf(row), chart.guide, "#1d5c8f"),
      element("span", {}, inWords(intervalOf(row))),
    );
  };
  const notes = [
    chart.guide === null ? "" : `The upright line is at ${plain(chart.guide)}.`,
    rows.length > MOST_INTERVALS ? `These are the ${half} highest and the ${half} lowest.` : "",
  ];
  const list = element("ul", { class: "intervals" }, shown.map(item));
  return element("div", {}, list, element("p", { class: "quiet" }, notes.join(" ")));
}

function drawMap(_, rows, { label }) {
  const known = rows.filter((row) => row.get("median") !== null);
  const byCode = new Map(known.map((row) => [row.get("area"), intervalOf(row)]));
  const found = areas.codes.map((code) => byCode.get(code));
  const holder = element("div", { class: "map" });
  const describe = (area) => [found[area] ? inWords(found[area]) : "No estimate"];
  new AreaMap(holder).show({ label, found, classes: byLevel("Median", found), describe });
  return holder;
}

const DRAWERS = { lines: drawLines, points: drawPoints, intervals: drawIntervals, map: drawMap };

function grouped(rows, column) {
  const groups = new Map();
  for (const row of rows) {
    const key = String(row.get(column) ?? "");
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(row);
  }
  return groups;
}

function panelsOf(chart, rows, width, choices) {
  const groups = [...grouped(rows, chart.panel)];
  const fitting = chart.kind === "intervals" ? 1 : Math.floor(width / (LEAST_WIDTH + 20));
  const across = Math.max(1, Math.min(groups.length, fitting));
  const frame = {
    width: Math.min(640, Math.floor((width - 20 * (across - 1)) / across)),
    scale: chart.scale,
    xLabel: chart.labels[chart.x] ?? capitalised(chart.x),
    yLabel: chart.labels[chart.y] ?? capitalised(chart.y),
  };
  return groups.map(([name, own]) =>
    element(
      "div",
      { style: `width: ${frame.width}px` },
      element("p", { class: "panel-name" }, [name, ...choices].filter((x) => x).join(", ")),
      DRAWERS[chart.kind](chart, own, { ...frame, label: `${chart.name} ${name}` }),
    )
  );
}

async function drawFigure(figure) {
  const chart = await readData(figure.querySelector("script"));
  const rows = chart.columns[0][1].map((_, n) =>
    new Map(chart.columns.map(([name, values]) => [name, values[n]]))
  );
  figure.querySelector("[data-file]")?.addEventListener("click", () => download(chart.name, rows));
  const holder = figure.querySelector(".panels");
  if (!holder) return;
  const selects = chart.choices.map((column) => {
    const options = [...grouped(rows, column).keys()].map((x) => new Option(x, x));
    const select = element("select", { name: column, change: () => draw() }, options);
    if (column === "time") select.selectedIndex = options.length - 1;
    holder.before(element("label", { class: "choice control" }, capitalised(column), select));
    return select;
  });
  function draw() {
    const chosen = rows.filter((row) => selects.every((x) => String(row.get(x.name)) === x.value));
    const choices = selects.map(({ name, value }) => `${name} ${value}`);
    fill(holder, panelsOf(chart, chosen, holder.clientWidth, choices));
  }
  atItsWidth(holder, draw);
}

await Promise.all([...document.querySelectorAll(".of-table")].map(drawFigure));
document.body.dataset.ready = "";
