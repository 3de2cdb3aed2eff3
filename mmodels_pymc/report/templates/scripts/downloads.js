// The atlas's numbers as files, under the names that the columns have in Python.
import { areas } from "./areas.js";
import { ALL_AREAS, atlas, EVERY_AREA } from "./layers.js";
import { download } from "./page.js";

const HAS_NAMES = areas.names.some((name, area) => name !== areas.codes[area]);

function labelsOf({ layer, series }, area, periods) {
  const labels = [];
  if (!atlas.absent.includes("area")) labels.push(["area", areas.codes[area] ?? "all areas"]);
  if (HAS_NAMES) labels.push(["name", areas.names[area] ?? "All areas"]);
  const keys = Object.entries(layer.seriesKeys).map(([key, values]) => [key, values[series]]);
  return [...labels, ...periods, ...keys];
}

const intervalColumns = (found, prefix = "") =>
  ["median", "lower", "upper"].map((name) => [prefix + name, found?.[name]]);

function estimateRow(choice, period, area) {
  const { layer, series, comparison } = choice;
  const row = new Map([
    ...labelsOf(choice, area, layer.periods.length ? [["time", layer.periods[period]]] : []),
    ...Object.entries(layer.recorded(series, period, area)),
    ...intervalColumns(layer.estimate(series, period, area)),
    ["unit", layer.unit.trim()],
  ]);
  if (comparison) {
    const found = layer.compared(comparison, series, period, area);
    const sizes = intervalColumns(found, layer.isRatio ? "ratio_" : "difference_");
    for (const [name, value] of layer.isComparison ? [] : sizes) row.set(name, value);
    row.set("p_exceed", found?.chance).set("against", comparison.option);
  }
  if (layer.facts.rank) row.set("rank", layer.fact("rank", series, period, area));
  if (layer.facts.gap) row.set("data", layer.gap(series, period, area)?.name);
  return row.set("definition", layer.definition);
}

function changeRow(choice, area) {
  const { layer, series, span } = choice;
  const found = layer.change(series, span.pair, area);
  return new Map([
    ...labelsOf(choice, area, [["from", layer.periods[span.from]], ["to", layer.periods[span.to]]]),
    ...intervalColumns(found, layer.isRatio ? "ratio_" : "difference_"),
    ["unit", layer.isRatio ? "" : layer.unit.trim()],
    ["p_exceed", found?.chance],
    ...layer.facts.gap ? [["data", layer.gapInSpan(series, span, area)?.name]] : [],
    ["definition", layer.definition],
  ]);
}

function save({ layer, series }, what, rows) {
  download(`${layer.name} ${layer.series[series]} ${what}`, rows, layer.cautions);
}

export function downloadMap(choice) {
  const rows = EVERY_AREA.map((area) => estimateRow(choice, choice.period, area));
  save(choice, choice.layer.periods[choice.period] ?? "", rows);
}

export function downloadChange(choice) {
  save(choice, "change", EVERY_AREA.map((area) => changeRow(choice, area)));
}

export function downloadArea(choice) {
  const area = choice.area ?? ALL_AREAS;
  const periods = choice.layer.periods.length ? [...choice.layer.periods.keys()] : [0];
  save(choice, areas.names[area] ?? "all areas", periods.map((t) => estimateRow(choice, t, area)));
}
