// One series under one of its served models. Each card loads, and fails, by itself.

import { get, getAll, url } from "../shared/api.js";
import { card, facts, field, fill, h, pageHeading, select } from "../shared/dom.js";
import { count, percent, text } from "../shared/format.js";
import { launcher } from "../shared/launcher.js";
import { describeRegimes, regimeChip } from "../shared/regimes.js";
import { empty, failure, loaded, loading, notices } from "../shared/states.js";
import { forecastChart, forecastTable, riskView } from "./forecast.js";
import { historyView } from "./history.js";
import { estimatesView, evaluationsView, fitsView } from "./results.js";
import { trackRecordView } from "./track-record.js";

const HORIZONS = "1,2,3,4,5,6,7,8,9,10";
const MODELLED_FIELDS = ["log_return", "realized_variance"];

export async function seriesPage({ parts: [id], query, signal }) {
  const path = url`v1/series/${id}`;
  const series = await get(path, { signal }).catch((error) => (error.status === 404 ? null : Promise.reject(error)));
  if (!series) return empty(`There is no series ${id}`, h("a", { class: "button", href: "#/" }, "Go to the book"));
  const observations = getAll(`${path}/observations`, { signal }).then(({ items }) => items);
  const heading = h("div");
  const body = h("div");
  let showing = new AbortController();
  signal.addEventListener("abort", () => showing.abort());

  async function show(wanted) {
    showing.abort();
    showing = new AbortController();
    const state = { series, signal: showing.signal };
    const [{ items: served }, days] = await Promise.all([getAll(`${path}/models`, state), observations]);
    const chosen = served.find(({ name }) => name === wanted) ?? served.find((model) => model.default) ?? served[0];
    fill(heading, pageHeading(series.id, series.description, chosen && modelControls(served, chosen, choose)));
    Object.assign(state, { served, observations: days, model: chosen?.name, choose });
    fill(body, loaded(() => cards(state, chosen)));
  }

  function choose(name) {
    history.replaceState(null, "", url`#/series/${id}?model=${name}`);
    fill(body, loading());
    show(name).catch((error) => fill(body, failure(error, () => choose(name))));
  }

  await show(query.get("model"));
  return [heading, body];
}

function modelControls(served, chosen, choose) {
  const names = served.map((model) => [model.name, model.default ? `${model.name} (default)` : model.name]);
  return [
    field("Served model", select(names, chosen.name, { "data-key": "model", onchange: ({ target }) => choose(target.value) })),
    h("a", { class: "button", href: url`#/fits/${chosen.fit_id}/report` }, "Fit report"),
  ];
}

async function cards(state, chosen) {
  const lazy = (title, view) => card(title, loaded(() => view(state)));
  const stored = () => [lazy("Fits", fitsView), lazy("Evaluations", evaluationsView)];
  if (!chosen) {
    const advice = h("p", { class: "notice" }, "This series has no fit yet. Fit a model to get forecasts and risk figures.");
    return [advice, summary(state), lazy("Fit or evaluate", launcherView), lazy("History", historyView), stored()];
  }
  const refusal = await addForecast(state, chosen);
  const { forecast } = state;
  return [
    refusal ? failure(refusal) : notices(forecast.notices),
    summary(state),
    lazy("History", historyView),
    forecast &&
      h(
        "div",
        { class: "columns" },
        card("Forecast", forecastChart(state)),
        card("Volatility and risk", forecastTable(state), loaded(() => riskView(state))),
      ),
    lazy(`Track record of ${chosen.name}`, trackRecordView),
    card(`Estimates of ${chosen.name}`, estimatesView(state)),
    lazy("Fit or evaluate", launcherView),
    stored(),
  ];
}

/** Add the forecast, its fit and its regimes to the state. Resolves to the refusal, if any. */
async function addForecast(state, chosen) {
  const { series, signal } = state;
  const query = { model: chosen.name, horizons: HORIZONS };
  const answer = await get(url`v1/series/${series.id}/forecast`, { query, signal }).catch((error) => error);
  state.fit = await get(url`v1/fits/${answer.fit_id ?? chosen.fit_id}`, { signal });
  if (answer instanceof Error) return answer;
  state.forecast = answer;
  state.regimes = answer.regime && describeRegimes(state.fit, answer.regime.next_probabilities.length);
  return null;
}

function summary({ series, forecast, regimes }) {
  const aside = (words) => h("span", { class: "note" }, ` ${words}`);
  const pairs = [];
  if (forecast) pairs.push([`Next day's ${forecast.basis} volatility`, [percent(forecast.horizons[0].annualized_volatility), aside("annualized")]]);
  if (regimes) {
    const { current, next_probabilities: chances } = forecast.regime;
    const likeliest = chances.indexOf(Math.max(...chances));
    if (current !== null) pairs.push(["Last day's regime", regimeChip(regimes[current])]);
    pairs.push(["Next day's regime", [regimeChip(regimes[likeliest]), aside(`${percent(chances[likeliest], 0)} likely`)]]);
  }
  pairs.push(["Data through", text(forecast?.as_of ?? series.last_date)]);
  if (forecast) pairs.push(["Fit through", forecast.sample_end]);
  pairs.push(["Days stored", count(series.n_obs)]);
  return h("section", { class: "card summary", "aria-label": "Summary" }, facts(pairs));
}

async function launcherView({ series, observations, fit, signal, choose }) {
  const fitted = (_, model) => {
    choose(model);
    scrollTo(0, 0);
    document.querySelector("main").focus();
  };
  const { element, offer } = await launcher({ labels: { fit: "Fit and serve", evaluate: "Evaluate" }, signal, fitted });
  offer(series.id, MODELLED_FIELDS.filter((name) => observations.some((day) => day[name] !== null)), fit?.model.type);
  return element;
}
