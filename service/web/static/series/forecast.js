// The forecast with its interval, and the risk figures.

import { get, url } from "../shared/api.js";
import { h, note } from "../shared/dom.js";
import { days, level, percent } from "../shared/format.js";
import { notices } from "../shared/states.js";
import { column, numbers, table } from "../shared/table.js";
import { observed } from "./history.js";
import { colour, volatilityChart } from "./plot.js";

const LISTED_HORIZONS = [1, 5, 10];
const DAYS_BEFORE = 30;
const RETURNS = {
  close_to_close: "close-to-close log return",
  open_to_close: "open-to-close log return, which leaves out the night",
  as_uploaded: "log return, as uploaded",
};

export const intervalText = (interval) =>
  interval ? `${percent(interval.lower)} to ${percent(interval.upper)}` : percent(null);

export function forecastChart({ series, observations, forecast, signal }) {
  const { name, days: past } = observed(series, observations, forecast.basis);
  const recent = past.filter((day) => day.date <= forecast.as_of).slice(-DAYS_BEFORE);
  const along = (horizons, value) => ({
    x: horizons.map((horizon) => forecast.path[horizon.days - 1].date),
    y: horizons.map(value),
  });
  const bracketed = forecast.horizons.filter((horizon) => horizon.interval);
  const edge = (side) => ({
    ...along(bracketed, (horizon) => horizon.interval[side]),
    // Unseen markers make the axis leave room above the band.
    mode: "lines+markers",
    marker: { opacity: 0 },
    line: { width: 0 },
    hoverinfo: "skip",
  });
  const chart = volatilityChart(`Forecast volatility of ${series.id}, with its interval`, signal);
  chart.draw([
    edge("lower"),
    { ...edge("upper"), fill: "tonexty", fillcolor: colour("band") },
    {
      x: recent.map((day) => day.date),
      y: recent.map((day) => day.volatility),
      mode: "lines",
      line: { color: colour("unknown"), width: 1.5 },
      hovertemplate: "%{y:.1%}<extra></extra>",
    },
    {
      ...along(forecast.horizons, (horizon) => horizon.annualized_volatility),
      text: forecast.horizons.map((horizon) => `over ${days(horizon.days)}<br>${intervalText(horizon.interval)}`),
      mode: "lines+markers",
      line: { color: colour("ink"), width: 2 },
      marker: { size: 5 },
      hovertemplate: "%{y:.1%} %{text}<extra></extra>",
    },
  ]);
  const band = bracketed.length ? `, with its ${level(bracketed[0].interval.level)} interval` : "";
  return [note(`${name}, then the forecast for all days up to each date${band}. Annualized.`), chart.element];
}

export function forecastTable({ series, forecast }) {
  const ofReturn = ({ return_variance: variance, days: horizon }) =>
    variance === null ? null : Math.sqrt((series.days_per_year * variance) / horizon);
  const coverage = forecast.horizons[0].interval?.level;
  return table(
    "Forecast",
    [
      column("Horizon", (horizon) => days(horizon.days)),
      numbers("Volatility", (horizon) => h("strong", {}, percent(horizon.annualized_volatility)), `${forecast.basis}, annualized`),
      numbers("Interval", (horizon) => intervalText(horizon.interval), coverage && level(coverage)),
      ...(forecast.basis === "return" ? [] : [numbers("Volatility", (horizon) => percent(ofReturn(horizon)), "return, annualized")]),
    ],
    forecast.horizons.filter((horizon) => LISTED_HORIZONS.includes(horizon.days)),
  );
}

export async function riskView({ series, observations, forecast, signal }) {
  if (observations.every((day) => day.log_return === null)) return note("Risk figures need returns or closing prices.");
  const risk = await get(url`v1/series/${series.id}/risk`, { query: { model: forecast.model }, signal });
  return [
    notices(risk.notices.filter(({ message }) => !forecast.warnings.includes(message))),
    table(
      "Risk",
      [
        column("Horizon", (measure) => days(measure.days)),
        numbers("Level", (measure) => level(measure.level)),
        numbers("Value at risk", (measure) => h("strong", {}, percent(measure.value_at_risk, 2))),
        numbers("Expected shortfall", (measure) => percent(measure.expected_shortfall, 2)),
      ],
      risk.measures,
    ),
    note(`Losses of a long position, in percent of ${RETURNS[risk.return_definition]}.`),
  ];
}
