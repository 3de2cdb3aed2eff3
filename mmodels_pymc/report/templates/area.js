// All about one area: its estimate in words, its history, and its neighbours.
const ESTIMATES = {
  Estimate: (own) => padded(own.estimate),
  Interval: (own) => range(own.lower, own.upper, padded),
  P: (own) => chance(own.p_exceed),
};

const heading = (column) => column[0].toUpperCase() + column.slice(1).replace("_", " ");

function tableOf(cells, columns, isCurrent = () => false) {
  const row = (tag, items, attributes) => element("tr", attributes, ...items.map((item) => element(tag, {}, item)));
  const rows = cells.map((own) => row("td", Object.values(columns).map((write) => write(own)), { "aria-current": isCurrent(own) }));
  return element("table", {}, element("thead", {}, row("th", Object.keys(columns))), element("tbody", {}, ...rows));
}

function areaButton(area, action) {
  const button = element("button", { class: "link" }, data.names[area]);
  button.addEventListener("click", action);
  return button;
}

// An area in every period, or if there is only one, in every outcome.
function historyOf(area) {
  return data.periods.length > 1 ? data.periods.map((_, t) => cell(area, t)) : data.outcomes.map((_, j) => cell(area, 0, j));
}

function inWords(own) {
  const [when, { unit, threshold, columns, latest }] = [choices(outcome, period), shown()];
  const parts = when ? [`${when}.`] : [];
  if (own.estimate === null) parts.push("No estimate.");
  else parts.push(`${unit}: ${padded(own.estimate)} (${ESTIMATES.Interval(own)}). Probability that it exceeds ${threshold}: ${chance(own.p_exceed)}.`);
  parts.push(`Observed: ${plain(own.observed ?? "not known")}.`);
  for (const name of ["expected", "standard_error"]) if (name in own && own[name] !== null) parts.push(`${heading(name)}: ${plain(own[name])}.`);
  const { t, rank, rank_lower, rank_upper } = cell(own.area, latest[own.j]);
  if (rank) {
    const among = columns.rank[own.j][t].filter((each) => each !== null).length;
    const name = data.periods.length > 1 ? `Rank in ${data.periods[t]}` : "Rank";
    parts.push(`${name}: ${plain(rank)} of ${plain(among)} (${range(rank_lower, rank_upper, plain)}).`);
  }
  return parts.join(" ");
}

function describe(area, choose) {
  const [now, cells, overTime] = [cell(area), historyOf(area), data.periods.length > 1];
  const counts = ["observed", "expected", "standard_error", "population", "trials"].filter((name) => name in now);
  const rank = now.rank ? { Rank: (own) => plain(own.rank) } : {};
  byId("area").hidden = false;
  byId("area-name").textContent = data.absent.includes("area") ? "" : fullName(area);
  byId("area-now").textContent = inWords(now);
  if (overTime) drawChart(cells);

  const columns = {
    ...(overTime ? { Period: (own) => periodName(own.t) } : cells.length > 1 && { Outcome: (own) => data.outcomes[own.j] }),
    ...ESTIMATES,
    ...Object.fromEntries(counts.map((name) => [heading(name), (own) => plain(own[name])])),
    ...(!overTime && rank),
  };
  byId("history-title").textContent = overTime ? "Each period" : `Estimates and ${data.observation}s`;
  byId("history").replaceChildren(tableOf(cells, columns, (own) => own.t === now.t && own.j === now.j));
  byId("history").scrollTop = byId("history").querySelector("[aria-current=true]").offsetTop - byId("history").clientHeight / 2;

  const near = data.neighbours[area].map((other) => cell(other)).sort((a, b) => b.estimate - a.estimate);
  const name = (own) => areaButton(own.area, () => choose(own.area));
  byId("neighbours-title").textContent = near.length ? "Neighbours, highest first" : "It has no neighbours";
  byId("neighbours").replaceChildren(near.length ? tableOf(near, { Area: name, ...ESTIMATES, ...rank }) : "");
}
