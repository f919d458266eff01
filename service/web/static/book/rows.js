// The book's rows, the most urgent first, and the reasons for which a row may need a look.

import { getAll } from "../shared/api.js";

// By a row's `attention`, in its order: the badge, its tone, the count's label, and what it means.
export const REASONS = {
  breach: ["breach", "error", "VaR breaches", "The last day's loss exceeded the VaR of the day before."],
  no_figures: ["no figures", "error", "No figures", "The served model gives no forecast."],
  unreliable: ["unreliable", "error", "Unreliable", "Do not use the figures."],
  failed_refit: ["refit failed", "warning", "Failed refits", "The last refit failed, so an older fit answers."],
  stale_data: ["stale", "warning", "Stale data", "The last days have not been uploaded."],
  regimes_changed: ["regimes changed", "warning", "Regimes changed", "A refit has changed what the regimes mean."],
  regime_switch: ["regime switch", "busy", "Regime switches", "The next day's regime is likely to differ from the last day's."],
  volatility_rise: ["volatility up", "busy", "Volatility up", "Volatility is a quarter or more above that of the day before."],
};

export async function loadRows(signal) {
  const [book, series] = await Promise.all([getAll("v1/book", { query: { order: "attention" }, signal }), getAll("v1/series", { signal })]);
  const descriptions = new Map(series.items.map(({ id, description }) => [id, description]));
  return book.items.map((row, rank) => {
    const description = descriptions.get(row.series);
    const { return_volatility: now, previous_return_volatility: before } = row;
    return {
      ...row,
      rank,
      description,
      change: now !== null && before ? now / before - 1 : null,
      words: [row.series, description, row.model].join(" ").toLowerCase(),
    };
  });
}
