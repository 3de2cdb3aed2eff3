// The fit's values, and how they are written. They come rounded, and are never rounded again.
const data = await unpack(byId("explorer").dataset.values);
const [scene, outcome, period] = ["scene", "outcome", "period"].map(byId);
const shown = () => data.scenes[scene.selectedIndex];
const periodName = (t, j = outcome.selectedIndex) => data.periods[t] + shown().marks[j][t];

// A cell's columns, with its mean or median as `estimate` too.
function cell(area, t = period.selectedIndex, j = outcome.selectedIndex) {
  const found = { area, t, j };
  for (const [name, values] of Object.entries(shown().columns)) found[name] = values[j][t][area];
  found.estimate = found[shown().statistic];
  return found;
}

// How far along a scale a value lies, from 0 at one end to 1 at the other.
function fraction(value, least, most) {
  const place = data.linear ? (x) => x : Math.log;
  return (place(value) - place(least)) / (place(most) - place(least));
}

// What the selectors have chosen, where there is a choice.
function choices(...selects) {
  return selects.filter((select) => select.length > 1).map((select) => select.selectedOptions[0].text).join(", ");
}

const grouped = new Intl.NumberFormat("en", { maximumSignificantDigits: 15 });
const plain = (x) => (x === null ? "–" : typeof x === "string" ? x : grouped.format(x));
const padded = (x) => (x === null || Math.abs(x) >= 1000 ? plain(x) : x.toPrecision(shown().digits));
const chance = (p) => (p === null ? "–" : p > 0.999 ? ">0.999" : p < 0.001 ? "<0.001" : p.toFixed(4));
const range = (lower, upper, written) => (lower === null ? "–" : `${written(lower)} to ${written(upper)}`);

// As in the fit's own files, text that a spreadsheet would run as a formula gets an apostrophe.
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const text = /^[=+\-@\t\r]/.test(value) && !/^[-+]?[0-9.]+$/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function downloadCells(name, cells) {
  const labels = {
    area: (own) => data.codes[own.area],
    name: (own) => data.names[own.area],
    time: (own) => data.periods[own.t],
    outcome: (own) => data.outcomes[own.j],
  };
  if (data.names.every((text, area) => text === data.codes[area])) delete labels.name;
  for (const axis of data.absent) delete labels[axis];
  const columns = Object.keys(shown().columns);
  const rows = cells.map((own) => [
    ...Object.values(labels).map((label) => label(own)),
    ...columns.map((column) => own[column]),
    shown().unit,
  ]);
  const lines = [[...Object.keys(labels), ...columns, "unit"], ...rows];
  download(name, lines.map((line) => `${line.map(csvField).join(",")}\n`).join(""));
}

// Strings among the children become text, never markup.
function element(tag, attributes = {}, ...children) {
  const isDrawn = ["path", "line", "circle", "text"].includes(tag);
  const made = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}
