// An evaluation's main tables, over its whole span. The report has the rest.

import { withExpected } from "../series/track-record.js";
import { get, url } from "../shared/api.js";
import { badge, card, h, note, pageHeading } from "../shared/dom.js";
import { downloads, downloadsOf, footer } from "../shared/download.js";
import { count, days, fixed, instant, level, percent, pValue, significant, text } from "../shared/format.js";
import { notices } from "../shared/states.js";
import { subjectOf } from "../shared/subject.js";
import { column, minor, numbers, table } from "../shared/table.js";

const TARGETS = { volatility_sum: "the sum of daily volatilities", variance: "the sum of daily variances" };
const OVERLAP = "Returns over several days overlap, so their p-values are conservative.";
const PLACE = [column("Horizon", (row) => days(row.horizon)), column("Model", (row) => row.model)];

const wholeSpan = (rows) => rows.filter((row) => row.period === "all").sort((a, b) => a.horizon - b.horizon);

export async function evaluationPage({ parts: [id], signal }) {
  const path = url`v1/evaluations/${id}`;
  const evaluation = await get(path, { signal });
  const { request } = evaluation;
  const subject = subjectOf(evaluation);
  const about = { subject: subject.id, evaluation: id };
  const target = evaluation.portfolio ? "the variance of the gain over the gross value" : `${TARGETS[request.target]} (proxy: ${request.proxy})`;
  const refits = request.refit_every ? `refitted every ${request.refit_every > 1 ? days(request.refit_every) : "day"}` : "fitted once";
  return [
    pageHeading(
      `Evaluation of ${subject.id}`,
      `Out of sample${request.first_forecast ? ` from ${request.first_forecast}` : ""}${evaluation.portfolio ? "" : `, ${refits}`}. Made ${instant(evaluation.created_at)}.`,
      h("a", { class: "button", href: subject.href }, subject.noun),
      h("a", { class: "button primary", href: url`#/evaluations/${id}/report` }, "Full report"),
    ),
    notices(evaluation.notices),
    card(
      "Accuracy",
      accuracyTable(evaluation),
      note(
        `The target is ${target}, in decimal units; the best figure of each horizon is bold. `,
        "The p-value tests equal QLIKE against the first model (Diebold-Mariano, two-sided).",
      ),
      footer(
        downloads("scores", path),
        evaluation.comparisons.length > 0 && downloadsOf("tests", evaluation.comparisons, about),
        evaluation.confidence_sets.length > 0 && downloadsOf("confidence sets", evaluation.confidence_sets, about),
        downloads("each day's forecasts", `${path}/forecasts`),
      ),
    ),
    h(
      "div",
      { class: "columns" },
      evaluation.risk.length > 0 && card("Value at risk", riskTable(wholeSpan(evaluation.risk)), footer(note(OVERLAP), downloadsOf("violations", evaluation.risk.map(withExpected), about), downloads("each day's VaR", `${path}/risk`))),
      evaluation.coverage.length > 0 && card("Intervals", coverageTable(wholeSpan(evaluation.coverage)), footer(downloadsOf("coverage", evaluation.coverage, about))),
    ),
  ];
}

function accuracyTable(evaluation) {
  const scores = wholeSpan(evaluation.scores);
  const onQlike = (rows, { horizon }) => wholeSpan(rows).filter((row) => row.horizon === horizon && row.loss === "qlike");
  const ranked = (title, key, format, best) =>
    numbers(title, (score) => {
      const rivals = scores.filter((row) => row.horizon === score.horizon && row[key] !== null);
      return h(score[key] === best(...rivals.map((row) => row[key])) ? "strong" : "span", {}, format(score[key]));
    });
  const test = (score) =>
    onQlike(evaluation.comparisons, score).find(
      (row) => row.test === "diebold_mariano" && row.model === scores[0].model && row.against === score.model,
    );
  const membership = (score) => {
    const included = onQlike(evaluation.confidence_sets, score).find((row) => row.model === score.model)?.included ?? null;
    return included === null ? text(null) : badge(included ? "in" : "out", included ? "good" : "plain");
  };
  return table(
    "Accuracy",
    [
      ...PLACE,
      minor(numbers("Forecasts", (score) => count(score.n))),
      minor(ranked("RMSE", "rmse", significant, Math.min)),
      minor(ranked("MAE", "mae", significant, Math.min)),
      ranked("QLIKE", "qlike", (value) => fixed(value, 4), Math.min),
      minor(ranked("R²", "mz_r2", fixed, Math.max)),
      numbers("p-value", (score) => pValue(test(score)?.p_value)),
      numbers("Confidence set", membership, "on QLIKE"),
    ],
    scores,
  );
}

const riskTable = (rows) =>
  table(
    "Value at risk",
    [
      ...PLACE,
      numbers("Level", (row) => level(row.level)),
      numbers("Violations", (row) => count(row.violations)),
      numbers("Expected", (row) => fixed(withExpected(row).expected, 1)),
      minor(numbers("Kupiec p", (row) => h("span", { title: row.reason }, pValue(row.kupiec?.p_value)))),
    ],
    rows,
  );

const coverageTable = (rows) =>
  table(
    "Intervals",
    [...PLACE, numbers("Level", (row) => level(row.level)), numbers("Outcomes inside", (row) => percent(row.observed))],
    rows,
  );
