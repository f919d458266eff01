// Names and colours for regimes. Their numbers do not compare across models: regime 0 follows a
// fall where the return is the trigger, but is the calmest where regimes are ordered by level.

import { h } from "./dom.js";
import { percent, significant } from "./format.js";

// Tones are colours in parts.css. Blue is always the quiet state and red the stressed one; a regime
// that is not known to be either gets neither.
const BY_LEVEL = {
  2: [["Low volatility", "calm"], ["High volatility", "stressed"]],
  3: [["Low volatility", "calm"], ["Mid volatility", "elevated"], ["High volatility", "stressed"]],
  4: [["Low volatility", "calm"], ["Mid-low volatility", "moderate"], ["Mid-high volatility", "elevated"], ["High volatility", "stressed"]],
};

/** For each of a fit's regimes: {label, tone, rule}. */
export function describeRegimes(fit) {
  const { threshold } = fit;
  const count = threshold ? threshold.values.length + 1 : (fit.diagnostics.regimes?.length ?? Math.max(2, ...fit.parameters.map(({ regime }) => regime + 1)));
  const driver = threshold?.trigger ?? fit.model.covariate ?? "self";
  let names;
  if (driver === "self") names = byVolatility(fit.diagnostics.regimes, count);
  else if (threshold?.trigger === "return") names = byReturn(threshold.values).map(([label, tone]) => [withLag(label, threshold), tone]);
  else names = byCovariate(driver, count);
  return names.map(([label, tone], regime) => ({
    label,
    tone,
    rule: `regime ${regime}${threshold ? `: ${condition(threshold, regime)}` : ""}`,
  }));
}

export const regimeChip = ({ label, tone, rule }) => h("span", { class: `regime ${tone}`, title: rule }, label);

/** Markov regimes are numbered by long-run level, which a short-lived or very persistent one never
 * nears. So they are ranked by the volatility of their days, where the fit gives it. */
function byVolatility(regimes, count) {
  const means = regimes?.map((regime) => regime.mean_volatility);
  if (!means?.every(Number.isFinite)) return BY_LEVEL[count];
  const rising = [...means.keys()].sort((a, b) => means[a] - means[b]);
  return means.map((_, regime) => BY_LEVEL[count][rising.indexOf(regime)]);
}

function byReturn([first, second]) {
  const low = [first <= 0 ? "After a fall" : "After a low return", first <= 0 ? "stressed" : "low"];
  if (first > 0 && second === undefined) return [low, ["After a rise", "high"]];
  if (second === undefined) return [low, [first < 0 ? "Ordinary" : "After no fall", "calm"]];
  if (second <= 0) return [["After a large fall", "stressed"], ["After a small fall", "elevated"], ["Ordinary", "calm"]];
  return [low, first <= 0 ? ["Ordinary", "calm"] : ["After a small rise", "middle"], ["After a rise", "high"]];
}

/** With a lag the last day's return does not count, and "Ordinary" after a crash would mislead. */
function withLag(label, { lag, values }) {
  if (!lag) return label;
  const move = label === "Ordinary" ? (values.at(-1) > 0 ? "no large move" : "no large fall") : label.replace(/^After (a )?/, "");
  return `${move[0].toUpperCase()}${move.slice(1)} ${lag + 1} days before`;
}

function byCovariate(name, count) {
  const middle = count === 3 ? [[`Middle ${name}`, "middle"]] : [];
  return [[`Low ${name}`, "low"], ...middle, [`High ${name}`, "high"]];
}

function condition({ trigger, lag, values }, regime) {
  const show = trigger === "return" ? (value) => percent(value, 2) : significant;
  const [lower, upper] = [values[regime - 1], values[regime]];
  const name = trigger === "self" ? "measure" : trigger;
  const what = lag ? `the ${name} of ${lag + 1} days before` : `the previous day's ${name}`;
  if (lower === undefined) return `${what} is below ${show(upper)}`;
  return upper === undefined ? `${what} is ${show(lower)} or more` : `${what} is from ${show(lower)} to ${show(upper)}`;
}
