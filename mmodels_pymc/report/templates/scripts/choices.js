// What the reader has chosen. The address is its only record, so a link, a reload and Back agree.
import { areas } from "./areas.js";
import { ALL_AREAS, layers } from "./layers.js";

export const ESTIMATE_ITSELF = "nothing"; // The value of `against` that makes no comparison.

const inAddress = () => new URLSearchParams(location.hash.slice(1));
const positionOr = (position, otherwise) => position < 0 ? otherwise : position;

// The series of that name, or else the first of the same outcome in a layer with other keys.
function seriesOf(layer, name) {
  const isKin = (own) => own.startsWith(`${name}, `) || name?.startsWith(`${own}, `);
  return positionOr(layer.series.indexOf(name), positionOr(layer.series.findIndex(isKin), 0));
}

// The two periods of the change. By default it ends in the chosen one, and starts when the data do.
function spanOf(layer, series, period, address) {
  const pairs = layer.pairs.map(([from, to], pair) => ({ from, to, pair }))
    .filter(({ from }) => !layer.unseen(series, from, ALL_AREAS));
  if (!pairs.length) return null;
  const ends = [...new Set(pairs.map(({ to }) => to))].sort((a, b) => a - b);
  const wanted = [layer.periods.indexOf(address.get("to")), period, layer.latest[series]];
  const to = wanted.find((each) => ends.includes(each)) ?? ends.at(-1);
  const own = pairs.filter((each) => each.to === to);
  const chosen = own.find(({ from }) => layer.periods[from] === address.get("from")) ?? own[0];
  return { ...chosen, starts: own.map(({ from }) => from), ends };
}

// Whatever the address lacks, or names wrongly, takes its default.
export function currentChoice() {
  const address = inAddress();
  const layer = layers.find(({ name }) => name === address.get("estimate")) ?? layers[0];
  const series = seriesOf(layer, address.get("outcome"));
  const period = positionOr(layer.periods.indexOf(address.get("period")), layer.latest[series]);
  const against = address.get("against");
  const named = layer.comparisons.find(({ name }) => name === against) ?? layer.comparisons[0];
  return {
    layer,
    series,
    period,
    comparison: named ?? null,
    mapsItself: !named || against === ESTIMATE_ITSELF,
    span: spanOf(layer, series, period, address),
    area: ALL_AREAS > 1 ? positionOr(areas.codes.indexOf(address.get("area")), null) : 0,
  };
}

// Put some changes in the address. Null takes a choice back.
export function remember(changes) {
  const address = inAddress();
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) address.delete(name);
    else address.set(name, value);
  }
  if (`#${address}` !== location.hash) history.pushState(null, "", `#${address}`);
}
