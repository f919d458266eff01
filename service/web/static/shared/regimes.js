// Names and colours for regimes. Their numbers do not compare across models: regime 0 follows a
// fall where the return is the trigger, but is the calmest where regimes are ordered by level.

import { h } from "./dom.js";
import { percent, significant } from "./format.js";

// Tones are colours in parts.css. Blue is always the quiet state and red the stressed one; a regime
// that is not known to be either gets neither.
const BY_LEVEL = {
  2: [["Calm", "calm"], ["Turbulent", "stressed"]],
  3: [["Calm", "calm"], ["Elevated", "elevated"], ["Turbulent", "stressed"]],
  4: [["Calm", "calm"], ["Moderate", "moderate"], ["Elevated", "elevated"], ["Turbulent", "stressed"]],
};

/** For each of a fit's `count` regimes: {label, tone, rule}. */
export function describeRegimes(fit, count) {
  const { threshold } = fit;
  const driver = threshold?.trigger ?? fit.model.covariate ?? "self";
  let names = BY_LEVEL[count];
  if (driver === "return") names = byReturn(threshold.values);
  else if (driver !== "self") names = byCovariate(driver, count);
  return names.map(([label, tone], regime) => ({
    label,
    tone,
    rule: `regime ${regime}${threshold ? `: ${condition(threshold, regime)}` : ""}`,
  }));
}

export const regimeChip = ({ label, tone, rule }) => h("span", { class: `regime ${tone}`, title: rule }, label);

function byReturn([first, second]) {
  const low = [first <= 0 ? "After a fall" : "After a low return", first <= 0 ? "stressed" : "low"];
  if (first > 0 && second === undefined) return [low, ["After a rise", "high"]];
  if (second === undefined) return [low, [first < 0 ? "Ordinary" : "After no fall", "calm"]];
  if (second <= 0) return [["After a large fall", "stressed"], ["After a small fall", "elevated"], ["Ordinary", "calm"]];
  return [low, first <= 0 ? ["Ordinary", "calm"] : ["After a small rise", "middle"], ["After a rise", "high"]];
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
