// The atlas's numbers in plain words. The nouns come with each layer, from wording.py.
import { areas } from "./areas.js";
import { ALL_AREAS, atlas, TIED } from "./layers.js";
import { brief, capitalised, counted, fixed, ordinal, plain } from "./numbers.js";

export const CHANGE = { above: "rose", below: "fell", unclear: "did not clearly change", pace: "" };

export const verdictOf = (words, { verdict }) =>
  verdict === 1 ? words.above : verdict === -1 ? words.below : words.unclear;

// An interval's median and its range, as "1.45" and "1.21 to 1.70".
export function levelTexts({ median, lower, upper, decimals }) {
  return [fixed(median, decimals), `${fixed(lower, decimals)} to ${fixed(upper, decimals)}`];
}

// The same of a comparison, as "+45%" and "+21% to +70%", or as differences.
export function signedTexts(layer, { median, lower, upper, decimals }) {
  const signed = (value) =>
    layer.isRatio
      ? `${fixed(100 * (value - 1), decimals - 2, "exceptZero")}%`
      : fixed(value, decimals, "exceptZero");
  return [signed(median), `${signed(lower)} to ${signed(upper)}`];
}

export const unitOfSize = (layer) => layer.isRatio ? "" : layer.unit;

// Such as "by about 45%". A rise of 200% is often misread, so it is said as a multiple too.
function byAbout(layer, words, found) {
  const size = signedTexts(layer, found)[0].replace(/^[+−]/, "") + unitOfSize(layer) + words.pace;
  const isLarge = layer.isRatio && found.median >= 2;
  return `by about ${size}${isLarge ? ` (${fixed(found.median, 1)} times as high)` : ""}`;
}

export function rangeOf(layer, words, found) {
  const [median, range] = signedTexts(layer, found);
  const unit = unitOfSize(layer) + words.pace;
  return `Best estimate ${median}${unit}, likely range ${range}${unit}.`;
}

export const whenOf = ({ layer, series, period }) =>
  layer.periods.length ? layer.periodName(series, period) : layer.span;

const isAhead = (layer, series, period) =>
  layer.unseen(series, period, ALL_AREAS)?.name === "forecast";

// Such as "In 2014, the risk in Agra", and the verbs that suit that period.
function opening(choice, place = "") {
  const { layer, series, period } = choice;
  const when = whenOf(choice) &&
    `${layer.span.includes(" to ") ? "over" : "in"} ${whenOf(choice)}, `;
  const start = capitalised(`${when}${layer.subject}${place}`);
  if (isAhead(layer, series, period)) return [start, "will very probably be", "is"];
  return whenOf(choice) ? [start, "was very probably", "was"] : [start, "is very probably", "is"];
}

function placeOf(area) {
  if (area === ALL_AREAS) return " across all areas";
  return atlas.absent.includes("area") ? "" : ` in ${areas.names[area]}`;
}

// How one area, or all together, stands. `found` is its comparison, if there is one.
export function standing(choice, area, found) {
  const { layer, series, period, comparison } = choice;
  const [start, surely, verb] = opening(choice, placeOf(area));
  const own = layer.estimate(series, period, area);
  if (!own) return `${start} has no estimate.`;
  if (layer.fact("isZero", series, period, area) === 1) {
    return `${start} cannot be judged: its zero probably means that no case could be recorded.`;
  }
  if (!found || found.verdict === TIED) {
    return `${start} ${verb} about ${levelTexts(own)[0]}${layer.unit}.`;
  }
  if (!found.verdict) return `${start} ${verb} ${comparison.unclear}.`;
  return `${start} ${surely} ${verdictOf(comparison, found)}, ${
    byAbout(layer, comparison, found)
  }.`;
}

const withEstimates = (found) => [...found.keys()].filter((area) => found[area]);

function tally(found) {
  const number = (verdict) => found.filter((each) => each?.verdict === verdict).length;
  const total = withEstimates(found).length;
  return { above: number(1), below: number(-1), total, isTied: number(TIED) === total };
}

// Such as "above average in 21 of the 70 areas, and below average in 25".
function inHowMany(words, { above, below, total }) {
  const sides = [[words.above, above], [words.below, below]].filter(([, number]) => number);
  const among = sides[0][1] === total && total > 1
    ? `all ${fixed(total)} areas`
    : `${fixed(sides[0][1])} of the ${counted(total, "area")}`;
  const second = sides[1] ? `, and ${sides[1][0]} in ${fixed(sides[1][1])}` : "";
  return `${sides[0][0]} in ${among}${second}`;
}

// The main finding, from each area's comparison in `found`, or from its estimate if there is none.
export function mainFinding(choice, found) {
  const [start, surely, verb] = opening(choice);
  const counts = tally(found);
  if (!counts.total) return `${start} has no estimate in any area.`;
  if (choice.mapsItself) {
    const ranked = withEstimates(found).sort((a, b) => found[a].median - found[b].median);
    const [least, most] = [ranked[0], ranked.at(-1)].map((area) => levelTexts(found[area])[0]);
    if (least === most) return `${start} ${verb} about ${most}${choice.layer.unit} in every area.`;
    const [low, high] = [areas.names[ranked[0]], areas.names[ranked.at(-1)]];
    return `${start} ${verb} between about ${least} in ${low} and ` +
      `${most}${choice.layer.unit} in ${high}.`;
  }
  if (counts.isTied) return "The model allows no difference here, so it can single out no area.";
  if (!counts.above && !counts.below) {
    return `${start} ${verb} ${choice.comparison.unclear} in any area.`;
  }
  return `${start} ${surely} ${inHowMany(choice.comparison, counts)}.`;
}

// The area that leads the first list, if no other is level with it.
export function highestOf({ layer, mapsItself }, found) {
  const high = withEstimates(found).filter((area) => found[area].verdict === 1)
    .sort((a, b) => found[b].median - found[a].median);
  if (mapsItself || !high.length || found[high[0]].median === found[high[1]]?.median) return "";
  const what = layer.isComparison ? "largest" : "highest";
  return `The ${what} estimate is for ${areas.names[high[0]]}.`;
}

export const spanName = ({ layer, series, span }) =>
  `${layer.periodName(series, span.from)} to ${layer.periodName(series, span.to)}`;

function changeWords({ layer, series, span }) {
  if (!isAhead(layer, series, span.to)) return { ...CHANGE, surely: "very probably" };
  const unclear = "is not clearly set to change";
  return { above: "rise", below: "fall", unclear, pace: "", surely: "will very probably" };
}

// How one area, or all together, changed.
export function changeIn(choice, area) {
  const { layer, series, span } = choice;
  const found = layer.change(series, span.pair, area);
  if (!found) return "";
  if (found.verdict === TIED) return "The model allows no change over time.";
  const words = changeWords(choice);
  const start = `From ${spanName(choice)}, ${layer.subject}${placeOf(area)}`;
  if (!found.verdict) return `${start} ${words.unclear}.`;
  return `${start} ${words.surely} ${verdictOf(words, found)}, ${byAbout(layer, words, found)}.`;
}

export function changeFinding(choice, found) {
  const [words, counts] = [changeWords(choice), tally(found)];
  const start = `From ${spanName(choice)}, ${choice.layer.subject}`;
  if (!counts.above && !counts.below) return `${start} ${words.unclear} in any one area.`;
  return `${start} ${words.surely} ${inHowMany(words, counts)}.`;
}

export function gapWords({ state, isAll }) {
  const noun = atlas.observation;
  return isAll ? `The ${noun} is ${state}.` : `Some ${noun}s are ${state}.`;
}

// What was recorded, as "12", "1 to 4" or "–".
export function recordedText({ observed, observed_upper: upper = observed }) {
  if (!Number.isFinite(observed)) return "–";
  if (upper === observed) {
    return atlas.observation === "count" ? fixed(observed) : plain(observed, 6);
  }
  return Number.isFinite(upper) ? `${brief(observed)} to ${brief(upper)}` : `${brief(observed)}+`;
}

export function recordedWords(layer, recorded) {
  const { observed, expected, population, trials, forecast, standard_error: error } = recorded;
  if (!Number.isFinite(observed)) return "";
  const own = recordedText(recorded) + (atlas.observation === "count" ? " cases" : "");
  const text = own === "1 cases" ? "1 case" : own;
  if (Number.isFinite(forecast)) return `${text}, against a forecast of ${brief(forecast)}.`;
  if (Number.isFinite(error)) return `${text}, with a standard error of ${brief(error)}.`;
  if (Number.isFinite(expected)) {
    return `${text}. At ${layer.usual} it would be ${brief(expected)}.`;
  }
  if (Number.isFinite(trials)) return `${text} out of ${brief(trials)}.`;
  return Number.isFinite(population) ? `${text} among ${brief(population)} people.` : `${text}.`;
}

export function rankWords(layer, series, period, area) {
  const [rank, best, worst] = ["rank", "rankLower", "rankUpper"]
    .map((name) => layer.fact(name, series, period, area));
  if (!Number.isFinite(rank)) return "";
  const total = areas.codes.filter((_, n) => layer.fact("rank", series, period, n) > 0).length;
  const place = `${ordinal(rank)} of ${fixed(total)}, counting from the highest`;
  if (best === worst) return `${place}.`;
  return `About ${place}. It could be ${ordinal(best)} to ${ordinal(worst)}.`;
}
