// Numbers, durations and messages as people read them.

const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const brief = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 4 });
const UNITS = { ms: 0.001, s: 1, m: 60, h: 3600, d: 86400 };

export function number(value) {
  const size = Math.abs(value);
  if (size >= 1e15 || (size > 0 && size < 1e-4)) return value.toExponential(2);
  return (size >= 1000 ? whole : brief).format(value);
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const sentence = (text) => text[0].toUpperCase() + text.slice(1) + (/[.?]$/.test(text) ? "" : ".");

/** The seconds in a duration such as "15m". */
export function seconds(duration) {
  const [, amount, unit] = duration.match(/^([\d.]+)(\w+)$/);
  return amount * UNITS[unit];
}

/** Events a second, from the counts seen over the last few seconds. */
export class Rate {
  #seen = [];

  /** Note the count at the server's time `now`, and say the rate: "" until it is known, or if it is zero. */
  after(events, now) {
    this.#seen = [...this.#seen.filter((it) => now - it.now < 15 && it.events <= events), { now, events }];
    const [first] = this.#seen;
    if (now - first.now < 4 || events === first.events) return "";
    return `${number(Number(((events - first.events) / (now - first.now)).toPrecision(2)))}/s`;
  }
}
