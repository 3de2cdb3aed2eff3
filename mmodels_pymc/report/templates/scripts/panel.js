// How one area is doing, or until one is chosen, all the areas together.
import { areas, fullName } from "./areas.js";
import { ALL_AREAS, atlas, TIED } from "./layers.js";
import { byId, element, fill } from "./page.js";
import { lineChart } from "./plot.js";
import {
  besideRecord,
  CHANGE,
  changeIn,
  directionOf,
  doubtInRange,
  gapWords,
  levelTexts,
  rangeOf,
  rankWords,
  recordedText,
  recordedWords,
  signedTexts,
  standing,
  topicOf,
  unitOfSize,
} from "./sentences.js";

const factOf = (id, name, text, aside = "") =>
  text &&
  element(
    "div",
    { id },
    element("dt", {}, name),
    element("dd", {}, text, aside && element("small", {}, aside)),
  );

function estimateEntry({ layer, series, period }, area) {
  const own = layer.estimate(series, period, area);
  if (!own || layer.isComparison) return null;
  const [median, range] = levelTexts(own);
  const whole = area !== layer.whole && layer.estimate(series, period, ALL_AREAS);
  const together = whole ? `All areas together: ${levelTexts(whole)[0]}${layer.unit}.` : "";
  const aside = `${together} ${layer.meaning}`.trim();
  return factOf("area-estimate", "Estimate", `${median}${layer.unit}, likely ${range}.`, aside);
}

function changeEntry(choice, area) {
  const { layer, series, span } = choice;
  const own = layer.changesAlike ? layer.whole : area;
  const found = span && layer.change(series, span.pair, own);
  if (!found) return null;
  const notes = [
    found.verdict === TIED ? "" : rangeOf(layer, CHANGE, found),
    doubtInRange(layer, found),
  ];
  const whole = own !== layer.whole && layer.change(series, span.pair, ALL_AREAS);
  if (whole) {
    notes.push(`All areas together: ${signedTexts(layer, whole)[0]}${unitOfSize(layer)}.`);
  }
  notes.push(directionOf(choice));
  for (const end of [span.from, span.to].filter((t) => t !== choice.period)) {
    const gap = layer.gap(series, end, own);
    if (gap) notes.push(gapWords(gap, ` of ${layer.periods[end]}`));
  }
  if (own !== area) notes.push("The model gives no area a change of its own.");
  return factOf("area-change", "Change", changeIn(choice, own), notes.filter((x) => x).join(" "));
}

// What a reader should know before relying on this one estimate.
function doubts({ layer, series, period }, area) {
  const gap = layer.gap(series, period, area);
  const isOdd = area !== ALL_AREAS && layer.fact("isOdd", series, period, area) === 1;
  return [
    gap && `${gapWords(gap)} ${gap.consequence}`,
    isOdd && `A ${atlas.observation} here is very unlike the rest of the data. Check it first.`,
    area !== layer.whole && layer.estimate(series, period, area) && layer.reservation,
  ].filter((text) => text).map((text) => element("p", { class: "doubt" }, text));
}

function chartOf({ layer, series, period }, area, width) {
  const over = (own) =>
    layer.periods.map((x, t) => (
      { x, ...layer.estimate(series, t, own), isHollow: Boolean(layer.unseen(series, t, own)) }
    ));
  const points = over(area);
  const others = area === layer.whole || layer.isTotal ? [] : over(ALL_AREAS);
  const legend = [
    ["median", "Estimate"],
    ["band", "Likely range"],
    others.some((point) => "median" in point) && ["others", "All areas"],
    points.some((point) => point.isHollow) && ["hollow", "Without data"],
  ].filter((item) => item).map(([name, text]) => element("li", { class: name }, text));
  const label = `${layer.name}${layer.unit && ` (${layer.unit.trim()})`}, over time`;
  const guide = layer.isComparison ? Number(layer.isRatio) : null;
  const marked = layer.periods[period];
  return [
    element("h3", {}, label),
    lineChart({ width, height: 180, label, points, others, scale: "linear", guide, marked }),
    element("ul", { class: "legend" }, legend),
  ];
}

function smallTable(heads, rows) {
  const line = ([first, ...rest]) =>
    element(
      "tr",
      {},
      element("th", { scope: "row" }, first),
      rest.map((text) => element("td", {}, text)),
    );
  return [
    element("thead", {}, element("tr", {}, heads.map((x) => element("th", { scope: "col" }, x)))),
    element("tbody", {}, rows.map(line)),
  ];
}

const textsOr = (found) => found ? levelTexts(found) : ["–", "–"];

function historyOf({ layer, series }, area) {
  const hasRecords = "observed" in layer.observed;
  const rows = layer.periods.map((_, t) => [
    layer.periodName(series, t),
    ...textsOr(layer.estimate(series, t, area)),
    ...hasRecords ? [recordedText(layer.recorded(series, t, area))] : [],
  ]);
  return smallTable(
    ["Period", "Estimate", "Likely range", ...hasRecords ? ["Recorded"] : []],
    rows,
  );
}

function neighboursOf({ layer, series, period, area }, choose) {
  const rows = areas.neighbours[area].map((other) => [
    element("button", { class: "link", click: () => choose(other) }, areas.names[other]),
    ...textsOr(layer.estimate(series, period, other)),
  ]);
  return smallTable(["Area", "Estimate", "Likely range"], rows);
}

// `choose(area)` follows a click on a neighbour.
export function showPanel(choice, choose) {
  const { layer, series, period } = choice;
  const area = choice.area ?? ALL_AREAS;
  // All areas together cannot be set against their own average.
  const comparison = area === ALL_AREAS ? layer.comparisons.at(-1) : choice.comparison;
  const found = comparison && layer.compared(comparison, series, period, area);
  const isKnown = area !== ALL_AREAS ||
    layer.periods.some((_, t) => layer.estimate(series, t, area)) ||
    layer.estimate(series, period, area);
  byId("area").hidden = !isKnown;
  byId("forget").hidden = choice.area === null || ALL_AREAS === 1;
  const name = area === ALL_AREAS ? "All areas together" : fullName(area);
  byId("area-name").textContent = atlas.absent.includes("area") ? "In detail" : name;
  byId("area-series").textContent = topicOf(choice);
  byId("area-verdict").textContent = standing({ ...choice, comparison }, area, found);
  const isJudged = found && found.verdict !== TIED &&
    layer.fact("isZero", series, period, area) !== 1;
  byId("area-range").textContent = isJudged
    ? `${rangeOf(layer, comparison, found)} ${doubtInRange(layer, found)}`.trim()
    : "";
  const recorded = recordedWords(layer, layer.recorded(series, period, area));
  fill(byId("area-doubts"), doubts(choice, area));
  fill(byId("area-facts"), [
    changeEntry(choice, area),
    estimateEntry(choice, area),
    factOf("area-recorded", "Recorded", recorded, besideRecord(choice, area)),
    found?.verdict !== TIED && factOf("area-rank", "Rank", rankWords(layer, series, period, area)),
  ]);
  const hasHistory = layer.periods.length > 1;
  const chart = byId("area-chart");
  fill(chart, hasHistory && isKnown ? chartOf(choice, area, chart.clientWidth) : []);
  byId("history").closest("details").hidden = !hasHistory;
  fill(byId("history"), historyOf(choice, area));
  const hasNeighbours = areas.neighbours[area]?.length > 0;
  byId("neighbours").closest("details").hidden = !hasNeighbours;
  fill(byId("neighbours"), hasNeighbours ? neighboursOf(choice, choose) : []);
}
