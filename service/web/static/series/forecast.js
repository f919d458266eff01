// The forecast with its interval and events, and the risk figures.

import { get, url } from "../shared/api.js";
import { fill, h, note, segments } from "../shared/dom.js";
import { downloads, downloadsOf, footer } from "../shared/download.js";
import { days, level, percent } from "../shared/format.js";
import { chart, colour, legendOf, plain } from "../shared/plot.js";
import { loaded, newNotices, noticeCells } from "../shared/states.js";
import { column, minor, numbers, table } from "../shared/table.js";
import { observed } from "./history.js";

export const HORIZONS = "1,2,3,4,5,6,7,8,9,10";
const LISTED_HORIZONS = [1, 5, 10];
const DAYS_BEFORE = 20;
const LARGE_LOSS = 0.2;
const SIDES = [["long", "Long"], ["short", "Short"]];
const RETURNS = {
  close_to_close: "close-to-close log return",
  open_to_close: "open-to-close log return, which leaves out the night",
  as_uploaded: "log return, as uploaded",
};

export const intervalText = (interval) =>
  interval ? `${percent(interval.lower)} to ${percent(interval.upper)}` : percent(null);

/** Annualized; null for a series without returns. */
export const returnVolatility = (series, { return_variance: variance, days: horizon }) =>
  variance === null ? null : Math.sqrt((series.days_per_year * variance) / horizon);

/** Each day ahead by itself, so that an event shows as a peak: {date, events, volatility}. */
function daysAhead(series, { horizons, path }) {
  return path.map(({ date, events, variance }, index) => {
    const total = horizons[index].return_variance;
    const own = total === null ? variance : total - (horizons[index - 1]?.return_variance ?? 0);
    return { date, events, volatility: Math.sqrt(series.days_per_year * own) };
  });
}

export function forecastChart({ series, observations, forecast, signal }) {
  const { name, days: past } = observed(series, observations, forecast.basis);
  const recent = past.filter((day) => day.date <= forecast.as_of).slice(-DAYS_BEFORE);
  const ahead = daysAhead(series, forecast);
  const eventful = ahead.filter((day) => day.events.length);
  const bracketed = forecast.horizons.filter((horizon) => horizon.interval);
  const daily = (list) => ({ x: list.map((day) => day.date), y: list.map((day) => day.volatility) });
  const along = (horizons, value) => ({ x: horizons.map((horizon) => forecast.path[horizon.days - 1].date), y: horizons.map(value) });
  const edge = (side) => ({
    ...along(bracketed, (horizon) => horizon.interval[side]),
    // Unseen markers make the axis leave room above the band.
    mode: "lines+markers",
    marker: { opacity: 0 },
    line: { width: 0 },
    hoverinfo: "skip",
  });
  const { element, draw } = chart(`Forecast volatility of ${series.id}, with its interval`, signal);
  draw([
    edge("lower"),
    { ...edge("upper"), fill: "tonexty", fillcolor: colour("band") },
    { ...daily(recent), mode: "lines", line: { color: colour("unknown"), width: 1.5 }, hovertemplate: "%{y:.1%}<extra></extra>" },
    {
      ...along(forecast.horizons, (horizon) => horizon.annualized_volatility),
      text: forecast.horizons.map((horizon) => `over ${days(horizon.days)}<br>${intervalText(horizon.interval)}`),
      mode: "lines",
      line: { color: colour("ink"), width: 1.5, dash: "dash" },
      hovertemplate: "%{y:.1%} %{text}<extra></extra>",
    },
    {
      ...daily(ahead),
      text: ahead.map((day) => plain(["that day", ...day.events].join(", "))),
      mode: "lines+markers",
      line: { color: colour("accent"), width: 2.5 },
      marker: { size: 5 },
      hovertemplate: "%{y:.1%} %{text}<extra></extra>",
    },
    { ...daily(eventful), name: "events", mode: "markers", marker: { color: colour("elevated"), size: 13, symbol: "diamond" }, hoverinfo: "skip" },
  ]);
  const subject = forecast.horizons[0].return_variance === null ? "Realized volatility" : "Volatility of the return";
  const band = bracketed.length ? `, with its ${level(bracketed[0].interval.level)} interval` : "";
  element.classList.add("tall");
  return [
    element,
    legendOf([
      [`${name}, past days`, "unknown"],
      [`${subject}, each day ahead`, "accent"],
      [`${forecast.basis === "realized" ? "Realized volatility" : "The same"} over all days to that date${band}`, "ink", "dashed"],
      ...eventful.map((day) => [`${day.date}: ${day.events.join(", ")}`, "elevated", "diamond"]),
    ]),
  ];
}

export function forecastTable({ series, forecast, rivals }) {
  const coverage = forecast.horizons[0].interval?.level;
  const isRealized = forecast.basis === "realized";
  function rivalColumn({ model, horizons, notices }) {
    const tag = notices.some(({ severity }) => severity === "unreliable") ? "s" : "span";
    const cell = (horizon) => h(tag, {}, percent(returnVolatility(series, horizons.find((other) => other.days === horizon.days))));
    return minor(numbers(`By ${model}`, cell, "of the return"));
  }
  const linesOf = ({ model, as_of, basis, regime, horizons, notices }) =>
    horizons.map((horizon) => ({
      ...{ model, as_of, days: horizon.days, return_volatility: returnVolatility(series, horizon) },
      ...{ ...horizon, basis, regime, ...noticeCells(notices) },
    }));
  const columns = [
    column("Horizon", (horizon) => days(horizon.days)),
    forecast.horizons[0].return_variance !== null &&
      numbers("Volatility", (horizon) => h("strong", {}, percent(returnVolatility(series, horizon))), "of the return"),
    isRealized && numbers("Realized", (horizon) => percent(horizon.annualized_volatility), "volatility"),
    numbers("Interval", (horizon) => intervalText(horizon.interval), coverage && `${level(coverage)}${isRealized ? ", realized" : ""}`),
    ...rivals.filter((rival) => rival.horizons[0].return_variance !== null).map(rivalColumn),
  ];
  return [
    table("Forecast", columns, forecast.horizons.filter((horizon) => LISTED_HORIZONS.includes(horizon.days))),
    footer(
      note("Annualized.", isRealized && " The realized measure often leaves out the night."),
      downloadsOf("forecast", [forecast, ...rivals].flatMap(linesOf), { series: series.id }),
    ),
  ];
}

/** A large log return is far from the move of the price, and can exceed 100%. */
function inPrices({ measures, side }) {
  const largest = Math.max(...measures.map((measure) => measure.expected_shortfall));
  const [move, sign] = side === "long" ? ["fall", -1] : ["rise", 1];
  return largest > LARGE_LOSS && ` So ${percent(largest, 2)} is a ${move} of ${percent(sign * Math.expm1(sign * largest), 0)} in the price.`;
}

export function riskView({ series, observations, forecast, view, remember, signal }) {
  if (observations.every((day) => day.log_return === null)) return note("Risk figures need returns or closing prices.");
  const path = url`v1/series/${series.id}/risk`;
  const figures = h("div");

  async function figuresOf(side) {
    const query = { model: forecast.model, side };
    const risk = await get(path, { query, signal });
    const columns = [
      column("Horizon", (measure) => days(measure.days)),
      numbers("Level", (measure) => level(measure.level)),
      numbers("Value at risk", (measure) => h("strong", {}, percent(measure.value_at_risk, 2))),
      numbers("Expected shortfall", (measure) => percent(measure.expected_shortfall, 2)),
    ];
    return h(
      "div",
      { class: "stack" },
      newNotices(risk.notices, forecast),
      table("Risk", columns, risk.measures),
      footer(note(`Losses of a ${risk.side} position, as a ${RETURNS[risk.return_definition]}.`, inPrices(risk)), downloads("risk", path, query)),
    );
  }

  const show = (side) => fill(figures, loaded(() => figuresOf(side)));
  const first = view.side === "short" ? "short" : "long";
  show(first);
  const sides = segments("Position", SIDES, first, (side) => {
    remember({ side });
    show(side);
  });
  return [h("div", { class: "spread" }, h("h2", {}, "Risk"), sides), figures];
}
