// The estimates that atlas.py packed. Nothing is computed here: each number is only looked up.
import { areas } from "./areas.js";
import { byId, readData } from "./page.js";

export const atlas = await readData(byId("atlas-data"));
export const EVERY_AREA = [...areas.codes.keys()];
export const ALL_AREAS = areas.codes.length; // The place of all the areas together.
export const TIED = 2; // The verdict where the model allows no difference.

class Layer {
  constructor(packed) {
    Object.assign(this, packed);
    this.whole = ALL_AREAS > 1 ? ALL_AREAS : 0;
  }

  // Arrays are (series, period, area), or for changes (series, pair, area).
  place(series, period, area, length = this.periods.length || 1) {
    return (series * length + period) * (ALL_AREAS + 1) + area;
  }

  intervalAt({ decimals, median, down, up }, n) {
    if (Number.isNaN(median[n])) return null;
    const steps = 10 ** (decimals[n] + this.spare);
    return {
      median: median[n] / steps,
      lower: (median[n] - down[n]) / steps,
      upper: (median[n] + up[n]) / steps,
      decimals: decimals[n],
    };
  }

  comparisonAt({ sizes, chances, verdicts }, n) {
    const found = this.intervalAt(sizes, n);
    if (!found) return null;
    return Object.assign(found, {
      chance: chances[n] / 10 ** (3 + this.spare),
      verdict: verdicts[n],
    });
  }

  estimate(series, period, area) {
    return this.intervalAt(this.own, this.place(series, period, area));
  }

  compared(comparison, series, period, area) {
    return this.comparisonAt(comparison, this.place(series, period, area));
  }

  // `pair` is a position among `pairs`.
  change(series, pair, area) {
    return this.comparisonAt(this.changes, this.place(series, pair, area, this.pairs.length));
  }

  fact(name, series, period, area) {
    return this.facts[name]?.[this.place(series, period, area)];
  }

  // What the data lack there, or null. `isAll` says whether every observation there lacks it.
  gap(...where) {
    const kind = atlas.gaps[this.fact("gap", ...where) - 1];
    return kind ? { ...kind, isAll: this.fact("isAllGap", ...where) === 1 } : null;
  }

  // The gap, if the fit saw nothing there.
  unseen(...where) {
    return this.fact("isUnseen", ...where) === 1 ? this.gap(...where) : null;
  }

  // The gap at either end of a change. One where the fit saw nothing comes first.
  gapInSpan(series, { from, to }, area) {
    return this.unseen(series, to, area) ?? this.unseen(series, from, area) ??
      this.gap(series, to, area) ?? this.gap(series, from, area);
  }

  // What was recorded, and what it is set against, by the names of the fit's tables.
  recorded(...where) {
    const n = this.place(...where);
    const value = ([name, { steps, decimals }]) => [name, steps[n] / 10 ** decimals[n]];
    return Object.fromEntries(Object.entries(this.observed).map(value));
  }

  periodName(series, period) {
    const gap = this.unseen(series, period, ALL_AREAS);
    return this.periods[period] + (gap ? ` (${gap.name})` : "");
  }
}

export const layers = atlas.layers.map((packed) => new Layer(packed));
