// The classes into which a map puts its areas, and the key that says what they mean.
import { capitalised, plain, roundBelow, withUnit } from "./numbers.js";
import { element } from "./page.js";

const UNCLEAR = "#e9e7e2";
export const NO_ESTIMATE = "#ffffff";
// Red reads as bad, so it is kept for risks. A high life expectancy is purple.
const OF_RISKS = ["#2166ac", "#9cc7e0", UNCLEAR, "#f5b08f", "#b2242f"];
const OF_OTHERS = ["#9c5a0c", "#ecc78a", UNCLEAR, "#c9b0d6", "#6f2c83"];
const OF_LEVELS = ["#eef3d5", "#b3dcb8", "#62b7c1", "#2f7cb5", "#253b80"];

// How far a comparison lies from no difference, as the page writes it.
function distance(layer, { median, decimals }) {
  const rounded = Number(median.toFixed(decimals));
  return Math.abs(layer.isRatio ? 100 * (rounded - 1) : rounded) * (1 + 1e-9);
}

// Five classes: by the verdict, and then by whether the size reaches a round step. That is near
// the mean size of the clear ones among the `typical` comparisons. Their median would give a slight
// difference the colour of a great one, wherever most are slight.
export function byVerdict(layer, words, typical) {
  const colours = layer.isRisk ? OF_RISKS : OF_OTHERS;
  const clear = typical.filter((found) => Math.abs(found?.verdict) === 1);
  const middle = clear.reduce((sum, found) => sum + distance(layer, found), 0) / clear.length || 10;
  const step = layer.isRatio && middle > 25 ? (middle < 45 ? 30 : 50) : roundBelow(1.4 * middle);
  const size = withUnit(plain(step), layer.isRatio ? "%" : layer.unit) + words.pace;
  const [small, large] = clear.length ? [`by under ${size}`, `by ${size} or more`] : ["", ""];
  const swatch = (n, text) => ({ colour: colours[n], text });
  return {
    colourOf(found) {
      if (!found) return NO_ESTIMATE;
      if (Math.abs(found.verdict) !== 1) return UNCLEAR;
      return colours[2 + found.verdict * (distance(layer, found) >= step ? 2 : 1)];
    },
    groups: [
      { title: capitalised(words.below), swatches: [swatch(0, large), swatch(1, small)] },
      { title: "Unclear", swatches: [swatch(2, "could be either")] },
      { title: capitalised(words.above), swatches: [swatch(3, small), swatch(4, large)] },
    ],
  };
}

// Up to five classes, which hold about equal shares of the `typical` medians.
export function byLevel(title, typical) {
  const values = typical.filter((found) => found).map((x) => x.median).sort((a, b) => a - b);
  const fifths = [1, 2, 3, 4].map((n) => values[Math.floor(n * values.length / 5)] ?? 0);
  const step = roundBelow((fifths[3] - fifths[0]) / 8 || Math.abs(fifths[0]) / 100 || 1);
  const cuts = [
    ...new Set(fifths.map((x) => Number((Math.round(x / step) * step).toPrecision(9)))),
  ];
  const colours = [...cuts, 0].map((_, n) => OF_LEVELS[Math.round(4 * n / cuts.length)]);
  const texts = cuts.map((cut, n) => `${n ? `${plain(cuts[n - 1])} to` : "under"} ${plain(cut)}`);
  texts.push(`${plain(cuts.at(-1))} or more`);
  return {
    colourOf: (found) =>
      found ? colours[cuts.filter((cut) => found.median >= cut).length] : NO_ESTIMATE,
    groups: [{ title, swatches: texts.map((text, n) => ({ colour: colours[n], text })) }],
  };
}

// `marks` are further entries, each with a text and the class of its swatch.
export function keyOf(classes, marks = []) {
  const group = ({ title, swatches }) =>
    element(
      "div",
      {},
      element("b", {}, title),
      element(
        "ul",
        {},
        swatches.map(({ colour, text }) => element("li", { style: `--colour: ${colour}` }, text)),
      ),
    );
  return [
    element("div", { class: "classes" }, classes.groups.map(group)),
    ...marks.map(({ kind, text }) => element("p", { class: `mark ${kind}` }, text)),
  ];
}
