// Numbers and times as people read them.

export const UNKNOWN = "–";

const TIME_UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];
const numberFormats = new Map();

/** With `digits` significant digits, or with as many as its uncertainty `sigma` leaves meaning. */
export function figure(value, { digits = 4, sigma = 0 } = {}) {
  if (!Number.isFinite(value)) return UNKNOWN;
  const size = Math.abs(value);
  if (size >= 1e12) return minus(value.toExponential(2));
  const order = Math.floor(Math.log10(Number(size.toPrecision(digits)) || 1));
  const isUncertain = sigma > 1e-7 * size;
  const decimals = isUncertain ? 1 - Math.floor(Math.log10(sigma)) : digits - 1 - order;
  if (decimals > 7) return size ? minus(value.toExponential(digits > 2 ? 2 : 1)) : "0";
  return fixed(value, size || isUncertain ? Math.max(0, decimals) : 0);
}

export function fixed(value, decimals = 0) {
  if (!numberFormats.has(decimals)) {
    const places = { minimumFractionDigits: decimals, maximumFractionDigits: decimals };
    numberFormats.set(decimals, new Intl.NumberFormat("en", places));
  }
  const text = numberFormats.get(decimals).format(value);
  // A comma is a decimal mark to half of the readers, so thousands are set apart by a space.
  return minus(text.replace(/^-(?=[0.]*$)/, "").replaceAll(",", "\u202f"));
}

export function percent(share, decimals = 0) {
  return Number.isFinite(share) ? `${fixed(100 * share, decimals)}%` : UNKNOWN;
}

export function withUnit(text, unit) {
  return unit && text !== UNKNOWN ? `${text} ${unit}` : text;
}

export function counted(count, one, many = `${one}s`) {
  return `${fixed(count)} ${count === 1 ? one : many}`;
}

export function someOf(names, most = 6) {
  const rest = names.length - most;
  return names.slice(0, most).join(", ") + (rest > 0 ? ` and ${fixed(rest)} more` : "");
}

export function duration(seconds) {
  if (!Number.isFinite(seconds)) return UNKNOWN;
  const [unit, size] = TIME_UNITS.find(([, each]) => seconds >= 2 * each) ?? TIME_UNITS.at(-1);
  const count = seconds / size;
  return `${count < 10 ? Number(count.toPrecision(2)) : fixed(count)} ${unit}`;
}

export function toSeconds(isoTime) {
  return Date.parse(isoTime) / 1000;
}

/** Writes times, given in seconds since 1970, in UTC or in the browser's zone. */
export class Clock {
  constructor({ utc }) {
    this.utc = utc;
  }

  get zone() {
    return this.utc ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone;
  }

  stamp(seconds) {
    const date = new Date(1000 * seconds);
    const offset = this.utc ? 0 : 60_000 * date.getTimezoneOffset();
    return new Date(date - offset).toISOString().slice(0, 19).replace("T", " ");
  }
}

function minus(text) {
  return text.replaceAll("-", "−");
}
