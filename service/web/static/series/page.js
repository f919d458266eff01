// One series under one of its served models. Each card loads, and fails, by itself.

import { find, get, getAll, send, url } from "../shared/api.js";
import { button, card, columns, facts, field, fill, h, pageHeading, select } from "../shared/dom.js";
import { count, percent, text } from "../shared/format.js";
import { launcher } from "../shared/launcher.js";
import { describeRegimes, regimeChip } from "../shared/regimes.js";
import { empty, failure, loaded, loading, notices } from "../shared/states.js";
import { eventsView } from "./events.js";
import { forecastChart, forecastTable, HORIZONS, returnVolatility, riskView } from "./forecast.js";
import { historyView } from "./history.js";
import { estimatesView, evaluationsView, fitsView } from "./results.js";
import { trackRecordView } from "./track-record.js";
import { whatIfView } from "./what-if.js";

const MOST_COMPARED = 2;
const MODELLED_FIELDS = ["log_return", "realized_variance"];

export async function seriesPage({ parts: [id], query, signal }) {
  const path = url`v1/series/${id}`;
  const series = await find(path, { signal });
  if (!series) return empty(`There is no series ${id}`, h("a", { class: "button", href: "#/" }, "Go to the book"));
  const observations = getAll(`${path}/observations`, { signal }).then(({ items }) => items);
  const view = Object.fromEntries(query);
  const [heading, refusal, body] = [h("div"), h("div"), h("div")];
  let showing = new AbortController();
  signal.addEventListener("abort", () => showing.abort());

  async function show() {
    showing.abort();
    showing = new AbortController();
    const state = { series, view, remember, choose, reload, signal: showing.signal };
    const [{ items: served }, days] = await Promise.all([getAll(`${path}/models`, state), observations]);
    const chosen = served.find(({ name }) => name === view.model) ?? served.find((model) => model.default) ?? served[0];
    fill(heading, pageHeading(series.id, series.description, chosen && modelControls(served, chosen, choose, makeDefault)));
    Object.assign(state, { served, observations: days, model: chosen?.name });
    fill(body, loaded(() => cards(state, chosen)));
  }

  function remember(changes) {
    history.replaceState(null, "", `${url`#/series/${id}`}?${new URLSearchParams(Object.assign(view, changes))}`);
  }

  function reload() {
    // The page keeps its height, and so the reader's place, while its cards load again.
    body.style.minHeight = `${body.offsetHeight}px`;
    fill(refusal);
    fill(body, loading());
    return show().catch((error) => fill(body, failure(error, reload)));
  }

  function choose(model) {
    remember({ model });
    reload();
    body.style.minHeight = "";
  }

  const makeDefault = (name) => send("PATCH", path, { default_model: name }).then(() => choose(name), (error) => fill(refusal, failure(error)));

  await show();
  return [heading, refusal, body];
}

function modelControls(served, chosen, choose, makeDefault) {
  const names = served.map((model) => [model.name, model.default ? `${model.name} (default)` : model.name]);
  return [
    field("Served model", select(names, chosen.name, { "data-key": "model", onchange: ({ target }) => choose(target.value) })),
    !chosen.default && button("Make default", () => makeDefault(chosen.name), { "data-key": "model", title: "The book, and every request that names no model, will use it." }),
    h("a", { class: "button", href: url`#/fits/${chosen.fit_id}/report` }, "Fit report"),
  ];
}

async function cards(state, chosen) {
  const lazy = (title, view) => card(title, loaded(() => view(state)));
  const stored = () => [lazy("Fits", fitsView), lazy("Evaluations", evaluationsView)];
  if (!chosen) {
    const advice = h("p", { class: "notice" }, "This series has no fit yet. Fit a model to get forecasts and risk figures.");
    return [advice, summary(state), lazy("Fit or evaluate", launcherView), lazy("History", historyView), lazy("Events", eventsView), stored()];
  }
  const refusal = await addForecast(state, chosen);
  const { forecast } = state;
  return [
    refusal ? failure(refusal) : notices(forecast.notices),
    summary(state),
    forecast && columns(card("Forecast", forecastChart(state)), card("Volatility", forecastTable(state), riskView(state))),
    columns(forecast && lazy("If tomorrow's return is…", whatIfView), lazy("History", historyView)),
    columns(lazy("Events", eventsView), card(`Estimates of ${chosen.name}`, estimatesView(state))),
    lazy(`Track record of ${chosen.name}`, trackRecordView),
    lazy("Fit or evaluate", launcherView),
    stored(),
  ];
}

/** Add the forecast, its rivals, fit and regimes to the state. Resolves to the refusal, if any. */
async function addForecast(state, chosen) {
  const { series, signal } = state;
  const query = { model: chosen.name, horizons: HORIZONS };
  const path = url`v1/series/${series.id}/forecast`;
  const answer = await get(path, { query, signal }).catch((error) => error);
  state.fit = await get(url`v1/fits/${answer.fit_id ?? chosen.fit_id}`, { signal });
  if (answer instanceof Error) return answer;
  state.forecast = answer;
  const others = state.served.filter(({ name }) => name !== chosen.name).slice(0, MOST_COMPARED);
  const answers = await Promise.allSettled(others.map(({ name }) => get(path, { query: { model: name }, signal })));
  state.rivals = answers.map(({ value }) => value).filter((other) => other?.as_of === answer.as_of);
  state.regimes = answer.regime && describeRegimes(state.fit);
  return null;
}

function summary({ series, forecast, regimes }) {
  const pairs = [];
  const [day] = forecast?.horizons ?? [];
  if (day && day.return_variance !== null) pairs.push(["Next day's volatility", percent(returnVolatility(series, day)), "of the return, annualized"]);
  if (forecast?.basis === "realized") pairs.push(["Next day's realized volatility", percent(day.annualized_volatility), "of the measure, annualized"]);
  if (regimes) {
    const { current, next_probabilities: chances } = forecast.regime;
    const likeliest = chances.indexOf(Math.max(...chances));
    const before = current === null ? "" : `; last day: ${regimes[current].label}`;
    pairs.push(["Next day's regime", regimeChip(regimes[likeliest]), `${percent(chances[likeliest], 0)} likely${before}`]);
  }
  pairs.push(["Data through", text(forecast?.as_of ?? series.last_date), `${count(series.n_obs)} days stored`]);
  if (forecast) pairs.push(["Fit through", forecast.sample_end]);
  return h("section", { class: "card summary", "aria-label": "Summary" }, facts(pairs));
}

async function launcherView({ series, observations, signal, choose }) {
  const fitted = (_, model) => {
    choose(model);
    scrollTo(0, 0);
    document.querySelector("main").focus();
  };
  const { element, offer } = await launcher({ labels: { fit: "Fit and serve", evaluate: "Evaluate" }, signal, fitted });
  offer(series.id, MODELLED_FIELDS.filter((name) => observations.some((day) => day[name] !== null)));
  return element;
}
