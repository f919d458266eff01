// Each day's volatility, coloured by its regime.

import { getAll, url } from "../shared/api.js";
import { h, note, segments } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { measureSource, percent, plural } from "../shared/format.js";
import { chart, colour, plain } from "../shared/plot.js";
import { regimeChip } from "../shared/regimes.js";

const SPANS = [[0.25, "3 months"], [1, "1 year"], [5, "5 years"], [Infinity, "All"]];
const DAY_MS = 86400e3;
const FIRST_SPAN = 1;
const UNCLASSIFIED = { label: "No regime", tone: "unknown", rule: "not among the days that the fit explains" };
const BASES = {
  realized: { name: "Realized volatility", variance: (day) => day.realized_variance },
  return: { name: "Absolute return", variance: (day) => (day.log_return === null ? null : day.log_return ** 2) },
};

/** What each day showed on a basis, annualized: {name, days: [{date, volatility}]}. */
export function observed(series, observations, basis) {
  const { name, variance } = BASES[basis];
  const days = observations
    .filter((day) => variance(day) !== null)
    .map((day) => ({ date: day.date, volatility: Math.sqrt(series.days_per_year * variance(day)) }));
  return { name, days };
}

export async function historyView({ series, observations, fit, forecast, regimes, signal }) {
  const { name, days } = observed(series, observations, series.measure_source ? "realized" : "return");
  if (days.length === 0) return note("The series has neither returns nor a realized measure yet.");
  const states = regimes ? (await getAll(url`v1/fits/${fit.id}/regimes`, { signal })).items : [];
  const regimeOn = new Map(states.map(({ date, regime }) => [date, regimes[regime]]));
  if (regimes) regimeOn.set(forecast.as_of, regimes[forecast.regime.current]);
  for (const day of days) day.regime = regimeOn.get(day.date) ?? UNCLASSIFIED;

  const { element, draw } = chart(`${name} of ${series.id} by day`, signal);
  const legend = h("ul", { class: "legend" });

  function show(years) {
    const from = Date.parse(days.at(-1).date) - years * 365.25 * DAY_MS;
    const shown = days.filter((day) => Date.parse(day.date) > from);
    const kinds = [...(regimes ?? []), ...(shown.some((day) => day.regime === UNCLASSIFIED) ? [UNCLASSIFIED] : [])];
    if (regimes) legend.replaceChildren(...kinds.map((kind) => legendEntry(kind, shown)));
    const [first, last] = [shown[0], shown.at(-1)].map((day) => Date.parse(day.date));
    const margin = Math.max(DAY_MS, (last - first) / 200);
    draw(traces(shown, kinds, Boolean(regimes)), { xaxis: { range: [first - margin, last + margin] } });
  }

  show(FIRST_SPAN);
  const source = series.measure_source ? ` Source: ${measureSource(series.measure_source)}.` : "";
  return [
    h(
      "div",
      { class: "spread" },
      note(`${name} of each day, annualized.${source}`),
      segments("Span", SPANS, FIRST_SPAN, show),
    ),
    element,
    legend,
    footer(downloads("days", url`v1/series/${series.id}/observations`), regimes && downloads("regimes", url`v1/fits/${fit.id}/regimes`)),
  ];
}

/** A regime with what it held in the span, so that its name can be checked against the data. */
function legendEntry(kind, days) {
  const own = days.filter((day) => day.regime === kind);
  const mean = own.reduce((sum, day) => sum + day.volatility, 0) / own.length;
  const held = own.length ? `${plural(own.length, "day")}, ${percent(mean)} on average` : "no day in this span";
  return h("li", {}, regimeChip(kind), h("span", { class: "note" }, ` · ${held}`), h("small", {}, kind.rule));
}

function traces(days, kinds, named) {
  const width = Math.max(1, Math.min(6, Math.min(innerWidth, 650) / 1.8 / days.length));
  // One path of upright strokes for each regime draws far faster than a bar for each day.
  const strokes = kinds.map((kind) => {
    const own = days.filter((day) => day.regime === kind);
    return {
      x: own.flatMap(({ date }) => [date, date, null]),
      y: own.flatMap(({ volatility }) => [0, volatility, null]),
      mode: "lines",
      line: { color: colour(named ? kind.tone : "accent"), width },
      hoverinfo: "skip",
    };
  });
  // The rarest regime goes on top, where the others cannot hide it.
  strokes.sort((a, b) => b.x.length - a.x.length);
  const readout = {
    x: days.map((day) => day.date),
    y: days.map((day) => day.volatility),
    text: days.map((day) => (named ? plain(day.regime.label) : "")),
    mode: "none",
    hovertemplate: "%{y:.1%} %{text}<extra></extra>",
  };
  return [...strokes, readout];
}
