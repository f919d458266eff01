// The book's columns. `value` is what a column sorts by.

import { get, url } from "../shared/api.js";
import { badge, fill, h } from "../shared/dom.js";
import { days, percent, plural, text } from "../shared/format.js";
import { describeRegimes, regimeChip } from "../shared/regimes.js";
import { messagesOf, toneOf } from "../shared/states.js";

// Fits never change, so each is read once.
const fits = new Map();

const figure = (key, title, unit, value, digits) => ({
  key,
  title,
  unit,
  value,
  kind: "number",
  cell: (row) => percent(value(row), digits),
});

const volatility = (horizon) =>
  figure(`volatility-${horizon}`, `Vol ${days(horizon)}`, "annualized", ({ forecast }) =>
    forecast.horizons?.find((entry) => entry.days === horizon)?.annualized_volatility, 1);

const valueAtRisk = (horizon) =>
  figure(`var-${horizon}`, `VaR ${days(horizon)}`, "99%, loss", ({ risk }) =>
    risk.measures?.find((entry) => entry.days === horizon && entry.level === 0.99)?.value_at_risk, 2);

const dated = (key, title, value, stale) => ({
  key,
  title,
  value,
  cell: (row) => [text(value(row)), " ", stale(row) && badge("stale", "warning", stale(row))],
});

export const COLUMNS = [
  { key: "series", title: "Series", value: ({ series }) => series.id, cell: seriesCell },
  { key: "model", title: "Model", unit: "basis", value: ({ series }) => series.default_model, cell: modelCell },
  {
    key: "regime",
    title: "Regime",
    unit: "last day",
    // Numbers compare only within a model.
    value: ({ forecast }) => forecast.regime && `${forecast.model} ${forecast.regime.current}`,
    cell: regimeCell,
  },
  ...[1, 5, 10].map(volatility),
  ...[1, 10].map(valueAtRisk),
  dated("data", "Data through", ({ series, forecast }) => forecast.as_of ?? series.last_date, (row) => row.staleData),
  dated("fit", "Fit through", ({ forecast }) => forecast.sample_end, (row) => row.staleFit),
];

function seriesCell({ series, notices }) {
  return [
    h("a", { class: "name", href: url`#/series/${series.id}` }, series.id),
    " ",
    notices.length > 0 &&
      badge(toneOf(notices) === "error" ? "unreliable" : plural(notices.length, "notice"), toneOf(notices), messagesOf(notices)),
    series.description && h("small", { class: "clip", title: series.description }, series.description),
  ];
}

function modelCell({ series, forecast, error }) {
  if (!series.default_model) return badge("no fit", "plain");
  return [series.default_model, " ", error ? badge("no forecast", "error", error.detail) : h("small", {}, forecast.basis)];
}

/** The regime's number at once, and its name when the fit, which gives it its meaning, is read. */
function regimeCell({ forecast: { regime, fit_id: id } }) {
  if ((regime?.current ?? null) === null) return text(null);
  const cell = h("span", {}, regimeChip({ label: `Regime ${regime.current}`, tone: "unknown" }));
  if (!fits.has(id)) fits.set(id, get(url`v1/fits/${id}`));
  fits.get(id).then(
    (fit) => fill(cell, regimeChip(describeRegimes(fit, regime.next_probabilities.length)[regime.current])),
    () => fits.delete(id),
  );
  return cell;
}
