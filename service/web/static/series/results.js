// A series' stored results: the served fit's estimates, all fits, and the evaluations.

import { get, url } from "../shared/api.js";
import { badge, button, facts, fill, h, note } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { count, fixed, instant, significant, text } from "../shared/format.js";
import { regimeChip } from "../shared/regimes.js";
import { failure, messagesOf, notices } from "../shared/states.js";
import { column, minor, numbers, table, wrapped } from "../shared/table.js";

const PAGE_ROWS = 10;
const STATISTICS = [["r_squared", "R²", 3], ["log_likelihood", "Log-likelihood", 1], ["aic", "AIC", 1], ["bic", "BIC", 1]];

const reportLink = (kind, { id }) => h("a", { href: url`#/${kind}/${id}/report` }, "Report");

/** One row for each parameter, and one column for each regime. */
export function estimatesView({ fit, regimes }) {
  const distinct = (key) => [...new Set(fit.parameters.map((parameter) => parameter[key]))];
  const owners = distinct("regime").sort((a, b) => (a ?? Infinity) - (b ?? Infinity));
  const title = (regime) => {
    if (regime === null) return owners.length > 1 ? "Shared" : "Estimate";
    return [`Regime ${regime}`, regimes?.[regime] && h("small", {}, regimeChip(regimes[regime]))];
  };
  const estimate = (regime) => (name) => {
    const found = fit.parameters.find((parameter) => parameter.name === name && parameter.regime === regime);
    return found && [significant(found.estimate), found.std_error !== null && h("span", { class: "note" }, ` (${significant(found.std_error)})`)];
  };
  const columns = [column("Parameter", text), ...owners.map((regime) => numbers(title(regime), estimate(regime)))];
  return [
    notices(fit.notices),
    facts([
      ["Sample", `${fit.sample.start} to ${fit.sample.end}`],
      ["Days explained", count(fit.sample.n_obs)],
      ...STATISTICS.filter(([key]) => fit.statistics[key] !== null).map(([key, label, digits]) => [label, fixed(fit.statistics[key], digits)]),
    ]),
    fit.parameters.length > 0 && [
      h("div", { class: "long-list medium" }, table("Estimates", columns, distinct("name"))),
      footer(
        note(`${fit.model.scale ? `On the daily ${fit.model.scale} scale` : "Daily"}, in decimal units; standard errors in brackets.`),
        downloads("estimates", url`v1/fits/${fit.id}`),
      ),
    ],
  ];
}

export function fitsView({ series, served, signal }) {
  const serving = (fit) => served.filter((model) => model.fit_id === fit.id);
  const columns = [
    column("Made", (fit) => instant(fit.created_at)),
    column("Name", (fit) => [fit.name, " ", serving(fit).map(({ name }) => badge(name === fit.name ? "served" : `serves ${name}`, "good"))]),
    minor(column("Type", (fit) => fit.model.type)),
    minor(column("Sample", ({ sample }) => `${sample.start} to ${sample.end}`)),
    minor(numbers("Data version", (fit) => fit.data_version)),
    minor(numbers("Notices", (fit) => h("span", { title: messagesOf(fit.notices) }, fit.notices.length))),
    column("Open", (fit) => reportLink("fits", fit)),
  ];
  return newestFirst("Fits", url`v1/series/${series.id}/fits`, columns, signal);
}

export function evaluationsView({ series, signal }) {
  const columns = [
    column("Made", (evaluation) => instant(evaluation.created_at)),
    wrapped("Models", ({ request }) => Object.keys(request.models).join(", ")),
    minor(column("First forecast", ({ request }) => text(request.first_forecast))),
    minor(numbers("Data version", (evaluation) => evaluation.data_version)),
    column("Open", (evaluation) => [h("a", { href: url`#/evaluations/${evaluation.id}` }, "Scores"), " · ", reportLink("evaluations", evaluation)]),
  ];
  return newestFirst("Evaluations", url`v1/series/${series.id}/evaluations`, columns, signal);
}

async function newestFirst(label, path, columns, signal) {
  const box = h("div", { class: "stack" });
  const rows = [];
  async function extend(cursor) {
    const page = await get(path, { query: { limit: PAGE_ROWS, cursor }, signal });
    rows.push(...page.items);
    const older = () => extend(page.next_cursor).catch((error) => fill(box, table(label, columns, rows), failure(error, older)));
    fill(
      box,
      rows.length ? table(label, columns, rows) : note("None yet."),
      page.next_cursor && h("div", {}, button("Show older", ({ detail: clicks }) => clicks < 2 && older(), { "data-key": "older" })),
      rows.length > 0 && downloads(label.toLowerCase(), path),
    );
  }
  await extend();
  return box;
}
