// The atlas's numbers in plain words. The nouns come with each layer, from wording.py.
import { areas } from "./areas.js";
import { ALL_AREAS, atlas, layers, TIED } from "./layers.js";
import { brief, capitalised, counted, fixed, ordinal, plain, withUnit } from "./numbers.js";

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
  const size = withUnit(signedTexts(layer, found)[0].replace(/^[+−]/, ""), unitOfSize(layer)) +
    words.pace;
  const isLarge = layer.isRatio && found.median >= 2;
  return `by about ${size}${isLarge ? ` (${fixed(found.median, 1)} times as high)` : ""}`;
}

export function rangeOf(layer, words, found) {
  const [median, range] = signedTexts(layer, found);
  const unit = unitOfSize(layer) + words.pace;
  return `Best estimate ${median}${unit}, likely range ${range}${unit}.`;
}

// A verdict needs less certainty than the range has, so the two can seem to disagree.
export function doubtInRange(layer, { verdict, lower, upper }) {
  const none = Number(layer.isRatio);
  const isAcross = Math.abs(verdict) === 1 && lower < none && none < upper;
  return isAcross ? "The range allows the opposite, but its chance is under one in ten." : "";
}

// Which estimate and which outcome a part of the page is about, where there are several.
export const topicOf = ({ layer, series }) =>
  [layers.length > 1 ? layer.name : "", layer.series[series]].filter((part) => part).join(": ");

export const whenOf = ({ layer, series, period }) =>
  layer.periods.length ? layer.periodName(series, period) : layer.span;

const isAhead = (layer, series, period) =>
  layer.unseen(series, period, ALL_AREAS)?.name === "forecast";

// Whether the fit saw nothing of an area in one of some periods. A forecast is worded as one.
const isPredicted = ({ layer, series }, area, ...periods) =>
  periods.some((t) => layer.unseen(series, t, area) && !isAhead(layer, series, t));

const begun = (text, isPrediction) =>
  isPrediction ? `Only a prediction: ${text}` : capitalised(text);

// Such as "In 2014, the risk in Agra", and the verbs that suit that period.
function opening(choice, area = null) {
  const { layer, series, period } = choice;
  const when = whenOf(choice) &&
    `${layer.span.includes(" to ") ? "over" : "in"} ${whenOf(choice)}, `;
  const text = `${when}${layer.subject}${area === null ? "" : placeOf(area)}`;
  const start = begun(text, isPredicted(choice, area ?? ALL_AREAS, period));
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
  const [start, surely, verb] = opening(choice, area);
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

// How many of the areas that a finding singles out lack data of their own in some `periods`.
function predictedAmong(choice, found, ...periods) {
  if (isPredicted(choice, ALL_AREAS, ...periods)) return "";
  const number =
    withEstimates(found).filter((area) =>
      Math.abs(found[area].verdict) === 1 && isPredicted(choice, area, ...periods)
    ).length;
  return number ? ` For ${counted(number, "area")} without data, that is only a prediction.` : "";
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
  return `${start} ${surely} ${inHowMany(choice.comparison, counts)}.` +
    predictedAmong(choice, found, choice.period);
}

// The area that leads the first list, if no other is level with it.
export function highestOf(choice, found) {
  const { layer, period, mapsItself } = choice;
  const high = withEstimates(found).filter((area) => found[area].verdict === 1)
    .sort((a, b) => found[b].median - found[a].median);
  if (mapsItself || !high.length || found[high[0]].median === found[high[1]]?.median) return "";
  const what = layer.isComparison ? "largest" : "highest";
  const noun = isPredicted(choice, high[0], period) ? "prediction" : "estimate";
  return `The ${what} ${noun} is for ${areas.names[high[0]]}.`;
}

export const spanName = ({ layer, series, span }) =>
  `${layer.periodName(series, span.from)} to ${layer.periodName(series, span.to)}`;

function changeWords({ layer, series, span }) {
  if (!isAhead(layer, series, span.to)) return { ...CHANGE, surely: "very probably" };
  const unclear = "is not clearly set to change";
  return { above: "rise", below: "fall", unclear, pace: "", surely: "will very probably" };
}

// Such as "From 2001 to 2014, the risk in Agra".
function openingOfChange(choice, area = null) {
  const { layer, span } = choice;
  const place = area === null ? "" : placeOf(area);
  const text = `from ${spanName(choice)}, ${layer.subjectOfChange}${place}`;
  return begun(text, isPredicted(choice, area ?? ALL_AREAS, span.from, span.to));
}

// A gap below zero narrows as it rises, so a reader is told which way is up.
export function directionOf({ layer, comparison }) {
  const isGap = layer.subjectOfChange !== layer.subject && comparison;
  return isGap ? `A rise is a move towards “${comparison.above}”.` : "";
}

// How one area, or all together, changed.
export function changeIn(choice, area) {
  const { layer, series, span } = choice;
  const found = layer.change(series, span.pair, area);
  if (!found) return "";
  if (found.verdict === TIED) return "The model allows no change over time.";
  const words = changeWords(choice);
  const start = openingOfChange(choice, area);
  if (!found.verdict) return `${start} ${words.unclear}.`;
  return `${start} ${words.surely} ${verdictOf(words, found)}, ${byAbout(layer, words, found)}.`;
}

export function changeFinding(choice, found) {
  const [words, counts] = [changeWords(choice), tally(found)];
  const start = openingOfChange(choice);
  if (!counts.above && !counts.below) return `${start} ${words.unclear} in any one area.`;
  return `${start} ${words.surely} ${inHowMany(words, counts)}.` +
    predictedAmong(choice, found, choice.span.from, choice.span.to);
}

export function gapWords({ state, isAll }, when = "") {
  const noun = atlas.observation;
  return isAll ? `The ${noun}${when} is ${state}.` : `Some ${noun}s${when} are ${state}.`;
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

// Why an area's record may seem to contradict its standing.
export function besideRecord({ layer, series, period }, area) {
  const { expected, population, trials } = layer.recorded(series, period, area);
  if (Number.isFinite(expected)) {
    const whole = layer.recorded(series, period, ALL_AREAS);
    if (area === layer.whole || !Number.isFinite(whole.observed)) return "";
    return `All areas together had ${recordedText(whole)}, against ${brief(whole.expected)}.`;
  }
  return layer.isAdjustedForAge && Number.isFinite(population ?? trials)
    ? "The estimate allows for the ages of these people, so the two can differ widely."
    : "";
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
