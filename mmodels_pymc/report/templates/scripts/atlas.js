// The atlas: it shows whatever the reader has chosen, and follows each new choice.
import { areas } from "./areas.js";
import { currentChoice, ESTIMATE_ITSELF, remember } from "./choices.js";
import { byLevel, byVerdict } from "./colours.js";
import { downloadArea, downloadChange, downloadMap } from "./downloads.js";
import { ALL_AREAS, atlas, EVERY_AREA, layers, TIED } from "./layers.js";
import { showLists } from "./lists.js";
import { AreaMap } from "./maps.js";
import { capitalised } from "./numbers.js";
import { atItsWidth, byId, fill } from "./page.js";
import { showPanel } from "./panel.js";
import { offerSearch } from "./search.js";
import {
  changeFinding,
  changeIn,
  directionOf,
  gapWords,
  highestOf,
  levelTexts,
  mainFinding,
  rangeOf,
  spanName,
  standing,
  topicOf,
  verdictOf,
  whenOf,
} from "./sentences.js";

const MOST_FOR_A_KEY = 5000; // estimates, from which a key's round steps are chosen
const [levelMap, changeMap] = ["level-map", "change-map"]
  .map((id) => byId(id) && new AreaMap(byId(id), chooseArea));
let shown = {};

function chooseView(changes) {
  remember(changes);
  showChoice();
}

// The answer must be seen, or a choice would seem to do nothing. Taking the focus from the search
// also puts a phone's keyboard away.
function chooseArea(area) {
  chooseView({ area: areas.codes[area] });
  byId("area-name").focus({ preventScroll: true });
  byId("area-answer").scrollIntoView({ block: "nearest" });
}

// Fill a select with pairs of a value and a text. It is hidden if it offers no choice.
function offer(id, options, value, least = 2) {
  const select = byId(id);
  if (!select) return;
  if (select.offered !== JSON.stringify(options)) {
    fill(select, options.map(([value, text]) => new Option(text, value)));
    select.offered = JSON.stringify(options);
  }
  select.value = value;
  select.closest("label").hidden = options.length < least;
}

function showControls({ layer, series, period, comparison, mapsItself, span }) {
  const named = (t) => [layer.periods[t], layer.periodName(series, t)];
  const comparisons = layer.comparisons.map(({ name, option }) => [name, option]);
  const itself = [ESTIMATE_ITSELF, "Nothing: show the estimates"];
  offer("estimate", layers.map(({ name }) => [name, name]), layer.name);
  offer("outcome", layer.series.map((name) => [name, name]), layer.series[series]);
  offer("period", [...layer.periods.keys()].map(named), layer.periods[period]);
  offer("against", [...comparisons, itself], mapsItself ? ESTIMATE_ITSELF : comparison.name);
  offer("from", span?.starts.map(named) ?? [], layer.periods[span?.from], 1);
  offer("to", span?.ends.map(named) ?? [], layer.periods[span?.to], 1);
  for (const notes of document.querySelectorAll("[data-layer]")) {
    notes.hidden = layers[notes.dataset.layer] !== layer;
  }
}

// Entries from every period, so that a colour means the same in each.
function fromAllPeriods(layer, entry) {
  const total = (layer.periods.length || 1) * ALL_AREAS;
  const step = Math.max(1, total / MOST_FOR_A_KEY);
  const places = Array.from({ length: total / step }, (_, n) => Math.floor(n * step));
  return places.map((n) => entry(Math.floor(n / ALL_AREAS), n % ALL_AREAS));
}

// A scene is what a map and its lists show: `found` has an entry, or null, for each area.
function levelScene(choice) {
  const { layer, series, period, mapsItself } = choice;
  const words = mapsItself ? null : choice.comparison;
  const entry = (t, area) =>
    words ? layer.compared(words, series, t, area) : layer.estimate(series, t, area);
  const typical = fromAllPeriods(layer, entry);
  const title = `${layer.name}${layer.unit && ` (${layer.unit.trim()})`}`;
  return {
    layer,
    words,
    when: whenOf(choice),
    heading: words ? "Difference" : "Estimate",
    found: EVERY_AREA.map((area) => entry(period, area)),
    classes: words ? byVerdict(layer, words, typical) : byLevel(title, typical),
    isAllUnseen: layer.unseen(series, period, ALL_AREAS),
    gapOf: (area) => layer.gap(series, period, area),
    estimateOf: (area) => !layer.isComparison && layer.estimate(series, period, area),
  };
}

function changeScene(choice) {
  const { layer, series, span } = choice;
  const words = { above: "rising", below: "falling", unclear: "no clear change", pace: "" };
  const found = EVERY_AREA.map((area) => layer.change(series, span.pair, area));
  return {
    layer,
    words,
    when: spanName(choice),
    heading: "Change",
    found,
    classes: byVerdict(layer, words, found),
    isAllUnseen: layer.unseen(series, span.to, ALL_AREAS),
    gapOf: (area) => layer.gapInSpan(series, span, area),
    estimateOf: () => null,
  };
}

function tooltipOf(scene, label, area) {
  const { layer, words } = scene;
  const [found, own, gap] = [scene.found[area], scene.estimateOf(area), scene.gapOf(area)];
  if (!found) return [label, "No estimate"];
  const [median, range] = levelTexts(own || found);
  return [
    label,
    words && capitalised(verdictOf(words, found)),
    words && rangeOf(layer, words, found),
    (own || !words) && `${layer.name}: ${median}${layer.unit} (${range})`,
    gap && gapWords(gap),
  ];
}

// The areas whose data have a gap. If that is all of them, words say it better than lines.
function hatchingOf({ found, gapOf }) {
  const known = EVERY_AREA.filter((area) => found[area]);
  const marked = known.filter(gapOf);
  if (!marked.length) return { areas: [] };
  const states = [...new Set(marked.map((area) => gapOf(area).state))].join(", or ");
  const which = marked.every((area) => gapOf(area).isAll) ? "the" : "some";
  const text = `${which} ${atlas.observation}s are ${states}`;
  if (marked.length === known.length) return { areas: [], text: `In every area, ${text}.` };
  return { areas: marked, text: `Here ${text}.` };
}

function showScene(scene, choice, map, lists) {
  const label = [choice.layer.series[choice.series], scene.when].filter((x) => x).join(", ");
  const describe = (area) => tooltipOf(scene, label, area);
  map?.show({ ...scene, label, describe, hatching: hatchingOf(scene) });
  showLists(lists, scene, chooseArea);
}

function showLevels(choice) {
  const { layer, series, period, comparison, span } = choice;
  for (const line of document.querySelectorAll(".topic")) line.textContent = topicOf(choice);
  byId("meaning").textContent = layer.meaning || layer.definition;
  const whole = comparison && layer.compared(comparison, series, period, layer.whole);
  const overall = span ? changeIn(choice, layer.whole) : "";
  if (ALL_AREAS === 1) {
    byId("finding").textContent = overall || standing(choice, 0, whole);
    return;
  }
  const scene = levelScene(choice);
  byId("finding").textContent = mainFinding(choice, scene.found);
  const together = overall || (whole ? standing(choice, ALL_AREAS, whole) : "");
  byId("overall").textContent = `${highestOf(choice, scene.found)} ${together}`.trim();
  const question = layer.isComparison ? "Which areas stand out" : "Which areas are high";
  const within = layer.span.includes(" to ") ? "over" : "in";
  byId("levels-title").textContent = `${question}${scene.when && ` ${within} ${scene.when}`}?`;
  showScene(scene, choice, levelMap, byId("level-lists"));
}

function showChange(choice) {
  const { layer, series, span } = choice;
  if (ALL_AREAS === 1) return;
  byId("change").hidden = byId("to-change").hidden = !span;
  if (!span) return;
  byId("change-title").textContent = byId("to-change").textContent = layer.isRisk
    ? "Which areas are getting worse?"
    : "Where is it rising or falling?";
  const isTied = layer.change(series, span.pair, ALL_AREAS)?.verdict === TIED;
  byId("change-by-area").hidden = layer.changesAlike || isTied;
  byId("change-overall").textContent = `${changeIn(choice, ALL_AREAS)} ${directionOf(choice)}`
    .trim();
  if (byId("change-by-area").hidden) {
    byId("change-finding").textContent =
      "This model gives no area a change of its own, so it cannot say.";
    return;
  }
  const scene = changeScene(choice);
  byId("change-finding").textContent = changeFinding(choice, scene.found);
  showScene(scene, choice, changeMap, byId("change-lists"));
}

// Only what a choice alters is drawn again, so choosing an area is quick on the largest map.
function showChoice() {
  const choice = currentChoice();
  const differs = (...names) => names.some((name) => choice[name] !== shown[name]);
  choice.pair = choice.span?.pair;
  showControls(choice);
  if (differs("layer", "series", "period", "comparison", "mapsItself", "pair")) showLevels(choice);
  if (differs("layer", "series", "pair")) showChange(choice);
  showPanel(choice, chooseArea);
  if (differs("area")) [levelMap, changeMap].forEach((map) => map?.mark(choice.area));
  byId("link-note").textContent = "";
  shown = choice;
}

async function copyLink() {
  try {
    await navigator.clipboard.writeText(location.href);
    byId("link-note").textContent = "Copied. It opens this view for anyone who can reach the file.";
  } catch {
    byId("link-note").textContent = `Copy this address: ${location.href}`;
  }
}

for (const select of document.querySelectorAll("#atlas select")) {
  // A new period also ends the change there.
  const forgotten = select.id === "period" ? { to: null } : {};
  select.addEventListener("change", () => chooseView({ [select.id]: select.value, ...forgotten }));
}
const clicks = {
  "download-map": () => downloadMap(shown),
  "download-change": () => downloadChange(shown),
  "download-area": () => downloadArea(shown),
  "copy-link": copyLink,
  forget() {
    chooseView({ area: null });
    byId("search").focus();
  },
};
for (const [id, click] of Object.entries(clicks)) byId(id)?.addEventListener("click", click);
if (byId("search")) offerSearch(chooseArea);
addEventListener("popstate", showChoice);
addEventListener("pageshow", showChoice);
byId("waiting").hidden = true;
byId("atlas").hidden = false;
atItsWidth(byId("atlas"), showChoice);
if (ALL_AREAS > 1 && shown.area !== null) byId("area-answer").scrollIntoView({ block: "nearest" });
