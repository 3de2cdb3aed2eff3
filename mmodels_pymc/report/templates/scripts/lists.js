// The areas in order, in a list for each verdict.
import { areas } from "./areas.js";
import { EVERY_AREA } from "./layers.js";
import { Axis, capitalised, chanceOf, counted, fixed } from "./numbers.js";
import { element, fill } from "./page.js";
import { rangeBar } from "./plot.js";
import { levelTexts, signedTexts, unitOfSize } from "./sentences.js";

const FIRST_ROWS = 6;

// The lists of a scene, each with its areas from the most extreme.
function groupsOf({ found, words }) {
  const falling = EVERY_AREA.filter((area) => found[area])
    .sort((a, b) => found[b].median - found[a].median);
  if (!words) return [{ kind: "all", title: "From the highest estimate down", members: falling }];
  const judged = (verdict) => falling.filter((area) => found[area].verdict === verdict);
  const unclear = falling.filter((area) => Math.abs(found[area].verdict) !== 1);
  return [
    { kind: "above", title: `Very probably ${words.above}`, members: judged(1) },
    { kind: "below", title: `Very probably ${words.below}`, members: judged(-1).reverse() },
    { kind: "unclear", title: capitalised(words.unclear), members: unclear },
  ];
}

// The chance that an area belongs in the list of its verdict.
const sureness = ({ chance, verdict }) => verdict === -1 ? 1 - chance : chance;

// How many of a list are expected to be there by chance: the sum of each one's doubt.
function byChance({ layer, found }, members) {
  if (layer.isHeldOut) return "About 1 ordinary area in 40 would be on this list by chance.";
  const doubt = members.reduce((sum, area) => sum + 1 - sureness(found[area]), 0);
  return doubt < 0.5 ? "" : `About ${fixed(doubt)} of these may be here by chance.`;
}

function tableOf(scene, { kind, title }, members, choose) {
  const { layer, found, words, classes, axis, guide } = scene;
  const hasChances = ["above", "below"].includes(kind) && !layer.isHeldOut;
  const unit = (words ? unitOfSize(layer) + words.pace : layer.unit).trim();
  const row = (area) => {
    const [median, range] = words ? signedTexts(layer, found[area]) : levelTexts(found[area]);
    const gap = !scene.isAllUnseen && scene.gapOf(area);
    return element(
      "tr",
      { "data-code": areas.codes[area] },
      element(
        "th",
        { scope: "row" },
        element("button", { class: "link", click: () => choose(area) }, areas.names[area]),
        gap && element("small", {}, gap.isAll ? gap.name : `partly ${gap.name}`),
      ),
      element("td", {}, element("b", {}, median), element("small", {}, range)),
      element("td", {}, rangeBar(axis, found[area], guide, classes.colourOf(found[area]))),
      hasChances && element("td", {}, chanceOf(sureness(found[area]))),
    );
  };
  const names = ["Area", scene.heading + (unit && ` (${unit})`), "Likely range"];
  const heads = [...names, ...hasChances ? ["How sure"] : []];
  return element(
    "table",
    { "aria-label": title },
    element("thead", {}, element("tr", {}, heads.map((x) => element("th", { scope: "col" }, x)))),
    element("tbody", {}, members.map(row)),
  );
}

function listOf(scene, group, choose) {
  const { kind, title, members } = group;
  const first = { unclear: 0, all: 2 * FIRST_ROWS }[kind] ?? FIRST_ROWS;
  const holder = element("div");
  const button = element("button", { class: "more control", click: () => show(!list.isWhole) });
  const note = ["above", "below"].includes(kind) && members.length && byChance(scene, members);
  const list = element(
    "div",
    { class: `list ${kind}` },
    element("h3", {}, `${title}: ${members.length ? counted(members.length, "area") : "no area"}`),
    holder,
    members.length > first && button,
    note && element("p", { class: "quiet" }, note),
  );
  function show(isWhole) {
    const shown = isWhole ? members : members.slice(0, first);
    fill(holder, [shown.length && tableOf(scene, group, shown, choose)]);
    button.textContent = isWhole ? "Show fewer" : `Show all ${fixed(members.length)}`;
    button.setAttribute("aria-expanded", isWhole);
    list.isWhole = isWhole;
  }
  show(false);
  return Object.assign(list, { show });
}

// Fill a holder with the lists of a scene of atlas.js. `choose(area)` follows a click on a name.
export function showLists(holder, scene, choose) {
  const { layer, found, words } = scene;
  const guide = words ? Number(layer.isRatio) : null;
  const ends = found.flatMap((each) => each ? [each.lower, each.upper] : []);
  const axis = new Axis(words && layer.isRatio ? "log" : "linear", [...ends, guide]);
  const groups = groupsOf(scene).filter(({ kind, members }) => kind === "above" || members.length);
  fill(holder, groups.map((group) => listOf({ ...scene, axis, guide }, group, choose)));
}

// Paper has no buttons, so it gets every list in full.
addEventListener("beforeprint", () => {
  for (const list of [...document.querySelectorAll(".list")].filter(({ isWhole }) => !isWhole)) {
    list.show(true);
    addEventListener("afterprint", () => list.show(false), { once: true });
  }
});
