// The book's columns. `value` is what a column sorts by, and `key` is also its cells' class.

import { get, url } from "../shared/api.js";
import { badge, fill, h } from "../shared/dom.js";
import { percent, plural, signedPercent, text } from "../shared/format.js";
import { describeRegimes, regimeChip } from "../shared/regimes.js";
import { messagesOf } from "../shared/states.js";
import { REASONS } from "./rows.js";

// The notices that a badge of `attention` already stands for.
const FLAGGED = { refit_failed: "failed_refit", stale_data: "stale_data", regimes_changed: "regimes_changed" };
// Fits never change, so each is read once.
const fits = new Map();

const words = (key, title, unit, value, cell) => ({ key, title, unit, value, cell, kind: key });
const figure = (key, title, unit, field, cell) => ({ key, title, unit, cell, value: (row) => row[field], kind: `number ${key}` });

export const COLUMNS = [
  words("series", "Series", null, (row) => row.series, seriesCell),
  words("attention", "Attention", null, (row) => row.rank, attentionCell),
  figure("return", "Last return", "log", "last_return", (row) => h(row.breached ? "strong" : "span", { class: row.breached ? "loss" : null }, signedPercent(row.last_return, 2))),
  figure("previous-var", "Previous VaR", "for that day", "previous_value_at_risk", (row) => percent(row.previous_value_at_risk, 2)),
  figure("var", "VaR", "next day", "value_at_risk", (row) => trusted(row, percent(row.value_at_risk, 2))),
  figure("volatility", "Volatility", "of the return", "return_volatility", (row) => trusted(row, percent(row.return_volatility))),
  figure("change", "Change", "in a day", "change", (row) => h("span", { title: `From ${percent(row.previous_return_volatility)}` }, signedPercent(row.change, 0))),
  figure("realized", "Realized", "volatility", "realized_volatility", (row) => percent(row.realized_volatility)),
  // Regimes' numbers compare only within a model.
  words("next-regime", "Regime", "next day", (row) => (row.next_regime === null ? null : `${row.model} ${row.next_regime}`), regimeCell),
  words("model", "Model", null, (row) => row.model, (row) => text(row.model)),
  words("data", "Data through", null, (row) => row.as_of, (row) => text(row.as_of)),
];

const trusted = (row, shown) => (row.severity === "unreliable" ? h("s", { title: "Unreliable" }, shown) : h("strong", {}, shown));

function seriesCell({ series, description }) {
  return [h("a", { class: "name", href: url`#/series/${series}` }, series), description && h("small", { class: "clip", title: description }, description)];
}

function attentionCell({ attention, notices, error, model }) {
  const reasonOf = (notice) => (notice.severity === "unreliable" ? "unreliable" : FLAGGED[notice.code]);
  const cautions = notices.filter((notice) => notice.severity === "caution" && !reasonOf(notice));
  const flag = (reason) => {
    const [label, tone, , meaning] = REASONS[reason];
    const own = messagesOf(notices.filter((notice) => reasonOf(notice) === reason));
    return badge(label, tone, reason === "no_figures" ? error.detail : own || meaning);
  };
  return h(
    "div",
    { class: "badges" },
    attention.map(flag),
    cautions.length > 0 && badge(plural(cautions.length, "caution"), "plain", messagesOf(cautions)),
    !model && badge("no fit", "plain"),
  );
}

/** The regime's number at once, and its name when the fit, which gives it its meaning, is read. */
function regimeCell({ next_regime: regime, fit_id: id }) {
  if (regime === null) return h("span", { class: "minor" }, text(null));
  const cell = h("span", {}, regimeChip({ label: `Regime ${regime}`, tone: "unknown" }));
  if (!fits.has(id)) fits.set(id, get(url`v1/fits/${id}`));
  fits.get(id).then(
    (fit) => fill(cell, regimeChip(describeRegimes(fit)[regime])),
    () => fits.delete(id),
  );
  return cell;
}
