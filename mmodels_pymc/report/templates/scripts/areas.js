// The areas' codes, names, neighbours and outlines. A study's page has none.
import { byId, readData } from "./page.js";

export const areas = await readData(byId("areas-data"));

export function fullName(area) {
  const [name, code] = [areas.names[area], areas.codes[area]];
  return name === code || name.endsWith(`(${code})`) ? name : `${name} (${code})`;
}
