// How numbers are written, and where they lie on an axis.
const formats = new Map();

function written(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en", options));
  return formats.get(key).format(value).replace("-", "−");
}

export function fixed(value, decimals = 0, signDisplay = "negative") {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
  return written(value, { ...digits, signDisplay });
}

// A number as it is. One of four digits may be a year, and has no comma.
export const plain = (value, digits = 12) =>
  written(value, {
    maximumSignificantDigits: digits,
    useGrouping: "min2",
    signDisplay: "negative",
  });

// A whole number in full, and any other to three significant digits.
export const brief = (x) => Number.isInteger(x) || Math.abs(x) >= 100 ? fixed(x) : plain(x, 3);

export const counted = (number, noun) => `${fixed(number)} ${noun}${number === 1 ? "" : "s"}`;

// A written number and its unit, such as "1 year" or "2 years".
export const withUnit = (text, unit) => text + (text === "1" ? unit.replace(/s$/, "") : unit);

export const chanceOf = (p) => p > 0.99 ? ">99%" : `${fixed(100 * p)}%`;

export function ordinal(number) {
  const kind = new Intl.PluralRules("en", { type: "ordinal" }).select(number);
  return fixed(number) + ({ one: "st", two: "nd", few: "rd" }[kind] ?? "th");
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// The largest of 1, 2 and 5 times a power of ten that is no more than a positive value.
export function roundBelow(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return Number((power * ([5, 2].find((digit) => digit * power <= value) ?? 1)).toPrecision(1));
}

const TRANSFORMS = { linear: (x) => x, log: Math.log, count: Math.log1p };

// An axis of a `kind` in TRANSFORMS, which spans some values with a little room at each end.
export class Axis {
  constructor(kind, values) {
    this.kind = kind;
    [this.least, this.most] = [Infinity, -Infinity];
    for (const value of values) {
      if (value === null || !Number.isFinite(TRANSFORMS[kind](value))) continue;
      [this.least, this.most] = [Math.min(this.least, value), Math.max(this.most, value)];
    }
    if (this.least > this.most) [this.least, this.most] = [1, 1];
  }

  // From 0 at one end to 1 at the other.
  share(value) {
    const [least, most, own] = [this.least, this.most, value].map(TRANSFORMS[this.kind]);
    const share = most > least ? 0.03 + 0.94 * (own - least) / (most - least) : 0.5;
    return Math.min(1, Math.max(0, share));
  }

  // Round values, at least 1 / `number` of the axis apart.
  ticks(number) {
    const { kind, least, most } = this;
    if (most === least) return [Number(least.toPrecision(3))];
    const candidates = [];
    if (kind === "linear" || most < 5 * least) {
      const step = roundBelow(2.5 * (most - least) / (number + 0.5));
      for (let n = Math.ceil(least / step); n * step <= most; n++) candidates.push(n * step);
    } else {
      const first = least > 0 ? Math.floor(Math.log10(least)) : 0;
      const digits = Math.log10(most) - first > number / 2 ? [1] : [1, 2, 5];
      candidates.push(0);
      for (let n = first; 10 ** n <= most; n++) candidates.push(...digits.map((x) => x * 10 ** n));
    }
    const kept = [];
    for (const tick of candidates.filter((x) => least <= x && x <= most)) {
      if (!kept.length || this.share(tick) - this.share(kept.at(-1)) > 0.7 / number) {
        kept.push(tick);
      }
    }
    return kept;
  }
}
