// Figures and dates as text. A value that does not exist is a dash.

const NONE = "–";
const orNone = (format) => (value, ...rest) =>
  value === null || value === undefined ? NONE : format(value, ...rest);
const withMinus = (text) => text.replaceAll("-", "−");

export const text = orNone(String);
export const count = orNone((value) => value.toLocaleString("en-US"));
export const fixed = orNone((value, digits = 3) => withMinus(value.toFixed(digits)));
export const percent = orNone((value, digits = 1) => `${fixed(100 * value, digits)}%`);
export const signedPercent = orNone((value, digits = 1) => `${value > 0 ? "+" : ""}${percent(value, digits)}`);
/** Whole units of money, unless the amount is so small that they would hide it. */
export const money = orNone((value) =>
  withMinus(value.toLocaleString("en-US", { signDisplay: "negative", ...(Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 }) })),
);
export const signedMoney = orNone((value) => `${value > 0 ? "+" : ""}${money(value)}`);
export const level = (value) => `${Number((100 * value).toFixed(2))}%`;
export const pValue = orNone((value) => (value < 0.001 ? "< 0.001" : fixed(value)));
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const days = (number) => plural(number, "day");
export const instant = orNone((value) => `${value.slice(0, 10)} ${value.slice(11, 16)} UTC`);

const RANGE_ESTIMATORS = { garman_klass: "daily range (Garman-Klass)", parkinson: "daily range (Parkinson)" };
export const measureSource = orNone((source) => RANGE_ESTIMATORS[source] ?? source);

/** Four significant digits, for estimates of any size. */
export const significant = orNone((value) =>
  withMinus(value !== 0 && Math.abs(value) < 1e-3 ? value.toExponential(3) : value.toPrecision(4)),
);

export function duration(start, end) {
  if (!start || !end) return NONE;
  const seconds = (new Date(end) - new Date(start)) / 1000;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${Math.round(seconds / 60)} min`;
}
