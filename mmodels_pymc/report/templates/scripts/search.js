// Find an area by its name or code, whatever the case and the accents, or by a near miss.
import { areas, fullName } from "./areas.js";
import { fixed } from "./numbers.js";
import { byId, element, fill } from "./page.js";

const MOST_MATCHES = 8;
const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();
const searchKeys = areas.names.map((name, area) => [folded(name), folded(areas.codes[area])]);

// Whole matches come first, then those at the start, and then the rest.
function matching(text) {
  const tests = [(key) => key === text, (key) => key.startsWith(text), (key) => key.includes(text)];
  const passing = (test) => [...searchKeys.keys()].filter((area) => searchKeys[area].some(test));
  return [...new Set(tests.flatMap(passing))];
}

// The fewest letters to add, drop, change or swap so that the text occurs somewhere in a name.
function slips(text, name) {
  let [older, last] = [[], new Array(name.length + 1).fill(0)];
  for (let i = 1; i <= text.length; i++) {
    const row = [i];
    for (let j = 1; j <= name.length; j++) {
      const changed = last[j - 1] + (text[i - 1] === name[j - 1] ? 0 : 1);
      const isSwap = i > 1 && j > 1 && text[i - 1] === name[j - 2] && text[i - 2] === name[j - 1];
      row[j] = Math.min(changed, last[j] + 1, row[j - 1] + 1, isSwap ? older[j - 2] + 1 : Infinity);
    }
    [older, last] = [last, row];
  }
  return Math.min(...last);
}

// The nearest names first, and of those the ones that are most like the text in length.
function nearly(text) {
  const allowed = Math.min(3, Math.floor((text.length + 1) / 4));
  const scored = searchKeys.map(([name], area) => (
    { area, slips: slips(text, name), spare: Math.abs(name.length - text.length) }
  ));
  return scored.filter((each) => each.slips <= allowed)
    .sort((a, b) => a.slips - b.slips || a.spare - b.spare).map(({ area }) => area);
}

export function offerSearch(choose) {
  const [input, list] = [byId("search"), byId("matches")];
  let [matches, active] = [[], 0];

  function open() {
    const exact = matching(folded(input.value));
    const all = exact.length ? exact : nearly(folded(input.value));
    matches = all.slice(0, MOST_MATCHES);
    const option = (area, n) => element("li", { id: `match-${n}`, role: "option" }, fullName(area));
    fill(list, matches.map(option));
    let note = all.length ? "No area has that name. Did you mean:" : "No area matches.";
    if (exact.length) {
      note = all.length > MOST_MATCHES ? `${fixed(all.length)} areas: keep typing.` : "";
    }
    byId("search-note").textContent = note;
    show(true);
    activate(0);
  }

  function show(isOpen) {
    byId("found").hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
    input.removeAttribute("aria-activedescendant");
  }

  function activate(n) {
    if (!matches.length) return;
    active = (n + matches.length) % matches.length;
    [...list.children].forEach((each, place) =>
      each.setAttribute("aria-selected", place === active)
    );
    input.setAttribute("aria-activedescendant", `match-${active}`);
  }

  function accept(n) {
    if (!(n in matches)) return;
    input.value = "";
    show(false);
    choose(matches[n]);
  }

  input.addEventListener("input", open);
  input.addEventListener("click", open);
  input.addEventListener("blur", () => show(false));
  input.addEventListener("keydown", (event) => {
    const isOpen = !byId("found").hidden;
    const action = {
      ArrowDown: () => isOpen ? activate(active + 1) : open(),
      ArrowUp: () => isOpen ? activate(active - 1) : open(),
      Enter: () => isOpen && accept(active),
      Escape: () => show(false),
    }[event.key];
    if (!action || event.isComposing) return;
    event.preventDefault();
    action();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // The input keeps focus.
  list.addEventListener("click", (event) => accept([...list.children].indexOf(event.target)));
}
