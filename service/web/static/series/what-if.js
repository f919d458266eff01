// "If tomorrow's return is...": the volatility that would be forecast for the day after.

import { get, url } from "../shared/api.js";
import { facts, field, fill, h, note } from "../shared/dom.js";
import { downloadsOf, footer } from "../shared/download.js";
import { percent, signedPercent } from "../shared/format.js";
import { chart, colour, legendOf, plain } from "../shared/plot.js";
import { regimeChip } from "../shared/regimes.js";
import { loaded, notices } from "../shared/states.js";
import { returnVolatility } from "./forecast.js";

// An even number, so that no point is a return of exactly zero, which can pass for a halt.
const POINTS = 20;
const DEVIATIONS = 4;
const WIDEST = 0.5;
const JUMP_WIDTH = 2e-5;
const AT_ONCE = 2;

const likeliest = ({ regime }) => regime && regime.next_probabilities.indexOf(Math.max(...regime.next_probabilities));

export async function whatIfView(state) {
  const { series, forecast, fit, regimes, signal } = state;
  if (forecast.horizons[0].return_variance === null) return note("This needs returns or closing prices.");
  const path = url`v1/series/${series.id}`;
  const supposing = (value) => ({ model: forecast.model, horizons: 1, next_return: value });

  async function pointAt(value) {
    const answer = await get(`${path}/forecast`, { query: supposing(value), signal });
    return { value, volatility: returnVolatility(series, answer.horizons[0]), regime: likeliest(answer) };
  }

  const riskAt = (value) => get(`${path}/risk`, { query: { ...supposing(value), levels: 0.99 }, signal });

  /** The case that was typed in, with its risk, and then the curve. */
  async function lines() {
    const value = input.valueAsNumber / 100 || 0;
    const [point, { measures }] = await Promise.all([pointAt(value), riskAt(value)]);
    const line = ({ value, volatility, regime }) => ({ supposed_return: value, return_volatility: volatility, next_regime: regime });
    return [{ ...line(point), ...measures[0] }, ...pieces.flat().map(line)];
  }

  const reach = reachOf(state);
  const pieces = await sampleCurve(pointAt, reach, fit.threshold);
  const curve = chart(`Volatility of ${series.id} against tomorrow's return`, signal);
  const axes = { xaxis: { type: "linear", tickformat: ".1~%", hoverformat: "+.2%", title: { text: "Tomorrow's log return" } }, margin: { b: 48 } };
  const traces = curveTraces(pieces, fit.threshold ? regimes : null, returnVolatility(series, forecast.horizons[0]));
  const first = -Math.ceil(50 * reach);
  const input = h("input", { type: "number", class: "short", step: "any", min: -200, max: 200, required: true, value: first, onchange: suppose });
  const outcome = h("div");

  async function figuresAt(value) {
    const [point, risk] = await Promise.all([pointAt(value), riskAt(value)]);
    if (value === input.valueAsNumber / 100) curve.draw([...traces, marker(point)], axes);
    return h(
      "div",
      { class: "stack" },
      facts([
        ["Volatility the day after", percent(point.volatility)],
        ["VaR, 1 day, 99%, long", percent(risk.measures[0].value_at_risk, 2)],
        ...(regimes ? [["Regime", regimeChip(regimes[point.regime])]] : []),
      ]),
      // A supposed day always brings cautions, such as that it has no measure.
      notices(risk.notices.filter(({ severity }) => severity === "unreliable")),
    );
  }

  function suppose() {
    if (input.reportValidity()) fill(outcome, loaded(() => figuresAt(input.valueAsNumber / 100)));
  }

  curve.draw(traces, axes);
  suppose();
  const jumps = pieces.slice(1).map(([{ value }]) => signedPercent(value, 2));
  return [
    h("div", { class: "row supposed" }, field("Log return, in %", input), outcome),
    curve.element,
    legendOf([
      ...(jumps.length ? [...new Set(pieces.map(([{ regime }]) => regimes[regime]))].map(({ label, tone }) => [label, tone]) : [["Volatility the day after", "accent"]]),
      ["Forecast for tomorrow itself", "unknown", "dashed"],
    ]),
    footer(
      note(
        "The return's volatility, annualized. ",
        jumps.length > 0 && `It jumps where the regime changes, at ${jumps.join(" and ")}. `,
        fit.threshold?.lag > 0 && "This fit's regime is set by an earlier day, so there is no jump. ",
        "Only the return is supposed, not the day's range. Nothing is stored.",
      ),
      downloadsOf("what if", lines, { series: series.id, model: forecast.model, as_of: forecast.as_of }),
    ),
  ];
}

const returnThresholds = (threshold) => (threshold?.trigger === "return" && !threshold.lag ? threshold.values : []);

/** How far the curve goes either way: a rare day's move, and past every threshold. */
function reachOf({ forecast, fit }) {
  const rare = DEVIATIONS * Math.sqrt(forecast.horizons[0].return_variance);
  return Math.min(WIDEST, Math.max(rare, ...returnThresholds(fit.threshold).map((value) => 1.5 * Math.abs(value))));
}

/** The curve's unbroken pieces. A threshold model's end just short of each jump, on both sides. */
async function sampleCurve(pointAt, reach, threshold) {
  const even = Array.from({ length: POINTS }, (_, index) => (2 * index) / (POINTS - 1) - 1);
  // Closer together near zero, where the curve bends most.
  const wanted = even.map((share) => reach * share * Math.sqrt(Math.abs(share)));
  wanted.push(...returnThresholds(threshold).flatMap((value) => [value - JUMP_WIDTH / 4, value + JUMP_WIDTH / 4]));
  const points = [];
  const work = async () => {
    while (wanted.length) points.push(await pointAt(wanted.pop()));
  };
  const jumpsAt = (index) => Boolean(threshold) && index > 0 && points[index].regime !== points[index - 1].regime;
  while (wanted.length) {
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    points.sort((a, b) => a.value - b.value);
    // A threshold on another trigger, such as the day's variance, is found by halving.
    points.forEach(({ value }, index) => {
      if (jumpsAt(index) && value - points[index - 1].value > JUMP_WIDTH) wanted.push((value + points[index - 1].value) / 2);
    });
  }
  const starts = [...points.keys()].filter((index) => index === 0 || jumpsAt(index));
  return starts.map((start, piece) => points.slice(start, starts[piece + 1]));
}

function curveTraces(pieces, regimes, tomorrow) {
  const through = (points) => ({ x: points.map(({ value }) => value), y: points.map(({ volatility }) => volatility), mode: "lines" });
  const guide = (points, dash) => ({ ...through(points), line: { color: colour("unknown"), width: 1, dash }, hoverinfo: "skip" });
  const ends = [pieces[0][0], pieces.at(-1).at(-1)];
  return [
    guide(ends.map(({ value }) => ({ value, volatility: tomorrow })), "dash"),
    ...pieces.slice(1).map((piece, index) => guide([pieces[index].at(-1), piece[0]], "dot")),
    ...pieces.map((piece) => {
      const regime = pieces.length > 1 && regimes[piece[0].regime];
      return {
        ...through(piece),
        name: "curve",
        text: piece.map(() => (regime ? plain(regime.label) : "")),
        line: { color: colour(regime ? regime.tone : "accent"), width: 2.5 },
        hovertemplate: "%{y:.1%} %{text}<extra></extra>",
      };
    }),
  ];
}

const marker = ({ value, volatility }) => ({
  x: [value],
  y: [volatility],
  mode: "markers",
  marker: { color: colour("ink"), size: 9 },
  hoverinfo: "skip",
});
