// What every report does: read packed data, make elements, offer tables as files, and print whole.
export const byId = (id) => document.getElementById(id);

const SVG_TAGS = ["svg", "g", "path", "line", "circle", "text", "pattern"];

// Strings among the children become text, never markup. Null and false are left out.
export function element(tag, attributes = {}, ...children) {
  const made = SVG_TAGS.includes(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") made.addEventListener(name, value);
    else made.setAttribute(name, value);
  }
  return fill(made, children.flat());
}

export function fill(parent, children) {
  parent.replaceChildren();
  for (const child of children) if (child) parent.append(child);
  return parent;
}

function inflated(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

// The inverse of `packed_numbers` in page.py.
async function floatsOf({ deflatedPlanes, width }) {
  const planes = new Uint8Array(await inflated(deflatedPlanes).arrayBuffer());
  const bytes = new Uint8Array(planes.length);
  const length = planes.length / width;
  for (let plane = 0; plane < width; plane++) {
    for (let n = 0; n < length; n++) bytes[n * width + plane] = planes[plane * length + n];
  }
  return new (width === 4 ? Float32Array : Float64Array)(bytes.buffer);
}

async function restored(value) {
  if (value === null || typeof value !== "object") return value;
  if (typeof value.deflatedJson === "string") return inflated(value.deflatedJson).json();
  if (typeof value.deflatedPlanes === "string") return floatsOf(value);
  await Promise.all(Object.keys(value).map(async (key) => value[key] = await restored(value[key])));
  return value;
}

// The JSON in a script element, with all that page.py packed restored.
export const readData = (script) => restored(JSON.parse(script?.textContent ?? "null"));

// As in the fit's own files, text that a spreadsheet would run as a formula gets an apostrophe.
function csvField(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : value ?? "";
  const isFormula = /^[=+\-@\t\r]/.test(value) && !/^[-+]?[0-9.]+$/.test(value);
  const text = isFormula ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

// Save rows, which are Maps from a column to its value. A file travels without its page, so each
// row carries the page's warnings and any further `cautions`.
export function download(name, rows, cautions = []) {
  const warning = [document.body.dataset.warning, ...cautions].join(" ").trim();
  const columns = new Set();
  for (const row of rows) for (const column of row.keys()) columns.add(column);
  const lines = [[...columns], ...rows.map((row) => [...columns].map((x) => row.get(x)))];
  if (warning) lines.forEach((line, n) => line.push(n ? warning : "warning"));
  const csv = lines.map((line) => `${line.map(csvField).join(",")}\n`).join("");
  const link = element("a", {
    // The byte-order mark tells Excel that the text is UTF-8.
    href: URL.createObjectURL(new Blob(["\ufeff", csv], { type: "text/csv" })),
    download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "")}.csv`,
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Call `draw(width)` now, and whenever an element's width changes.
export function atItsWidth(holder, draw) {
  let drawn;
  const redraw = () => {
    if (holder.clientWidth && holder.clientWidth !== drawn) draw(drawn = holder.clientWidth);
  };
  redraw();
  addEventListener("resize", redraw);
}

// On a phone the rows of a wide table are stacked, and each cell then needs its column's name.
export function labelCells(table) {
  const names = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
  for (const cell of table.querySelectorAll("td")) cell.dataset.label = names[cell.cellIndex];
  return table;
}

document.querySelectorAll("table.wide").forEach(labelCells);

// The address holds the reader's view, so a link within the page must leave it alone.
for (const link of document.querySelectorAll('a[href^="#"]')) {
  link.addEventListener("click", (event) => {
    const target = byId(link.hash.slice(1));
    event.preventDefault();
    target.scrollIntoView();
    if (!target.matches("input")) target.tabIndex = -1;
    target.focus({ preventScroll: true });
  });
}

addEventListener("beforeprint", () => {
  for (const details of document.querySelectorAll("details:not([open])")) {
    details.open = true;
    addEventListener("afterprint", () => details.open = false, { once: true });
  }
});
