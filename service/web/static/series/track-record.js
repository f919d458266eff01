// The forecasts that were issued, beside what then happened.

import { getAll, url } from "../shared/api.js";
import { badge, columns, h, note } from "../shared/dom.js";
import { downloads, downloadsOf, footer } from "../shared/download.js";
import { count, days, fixed, level, percent } from "../shared/format.js";
import { column, minor, numbers, table } from "../shared/table.js";
import { intervalText } from "./forecast.js";

const LATEST = 10;

export async function trackRecordView({ series, model, signal }) {
  const path = url`v1/series/${series.id}/track-record`;
  const record = await getAll(path, { query: { model }, signal });
  const issued = record.items.filter((forecast) => forecast.scored).reverse();
  if (issued.length === 0) return note("No forecast has been issued yet. Each served fit and each nightly run issues one.");
  const about = { series: series.id, model: record.model };
  return [
    record.scores.some((score) => score.n > 0)
      ? columns(
          h("div", {}, scoreTable(record.scores), downloadsOf("scores", record.scores, about)),
          record.risk.length > 0 && h("div", {}, violationTable(record.risk), downloadsOf("violations", record.risk.map(withExpected), about)),
        )
      : note("No outcome is known yet. Scores appear once the days that were forecast are uploaded."),
    h("h3", {}, "Latest one-day forecasts"),
    latestTable(issued.slice(0, LATEST)),
    footer(downloads("track record", path, { model })),
  ];
}

/** A count of violations beside the count that its level promises. */
export const withExpected = (score) => ({ ...score, expected: score.n * (1 - score.level) });

const scoreTable = (scores) =>
  table(
    "Scores of issued forecasts",
    [
      column("Horizon", (score) => days(score.horizon)),
      numbers("Scored", (score) => count(score.n)),
      numbers("QLIKE", (score) => fixed(score.qlike)),
      numbers("Actual / forecast", (score) => fixed(score.actual_over_forecast, 2), "variance"),
      numbers("In interval", (score) => percent(score.coverage, 0)),
    ],
    scores,
  );

const violationTable = (scores) =>
  table(
    "Violations of issued VaR",
    [
      column("VaR", (score) => `${days(score.horizon)}, ${level(score.level)}`),
      numbers("Scored", (score) => count(score.n)),
      numbers("Violations", (score) => count(score.violations)),
      numbers("Expected", (score) => fixed(withExpected(score).expected, 1)),
    ],
    scores,
  );

const latestTable = (issued) =>
  table(
    "Latest one-day forecasts",
    [
      column("As of", (row) => row.asOf),
      numbers("Forecast", ({ day }) => percent(day.annualized_volatility), issued[0].basis === "realized" ? "realized vol." : "volatility"),
      minor(numbers("Interval", ({ day }) => intervalText(day.interval))),
      numbers("Actual", ({ day }) => [day.covered === false && badge("outside", "warning"), " ", percent(day.actual_annualized_volatility)], "annualized"),
      numbers("VaR", ({ risk }) => percent(risk?.value_at_risk, 2), "99%, long"),
      numbers("Return", ({ risk }) => [risk?.violated && badge("breach", "error"), " ", percent(risk?.actual_return, 2)]),
    ],
    issued.map(({ as_of: asOf, horizons, measures }) => ({
      asOf,
      day: horizons.find((horizon) => horizon.days === 1),
      risk: measures.find((measure) => measure.days === 1 && measure.level === 0.99),
    })),
  );
