// The book's rows: each series joined with its default forecast and risk figures.

import { getAll } from "../shared/api.js";

export async function loadRows(signal) {
  const lists = await Promise.all(["series", "forecasts", "risk"].map((name) => getAll(`v1/${name}`, { signal })));
  const [forecasts, risks] = lists.slice(1).map(({ items }) => new Map(items.map((item) => [item.series, item])));
  return lists[0].items.map((series) => {
    const forecast = forecasts.get(series.id) ?? {};
    const risk = risks.get(series.id) ?? {};
    const warnings = [...new Set([...(forecast.warnings ?? []), ...(risk.warnings ?? [])])];
    const stale = (what) => warnings.find((warning) => warning.startsWith(`The ${what} is stale`));
    const [staleData, staleFit] = [stale("data"), stale("fit")];
    return {
      series,
      forecast,
      risk,
      staleData,
      staleFit,
      warnings: warnings.filter((warning) => warning !== staleData && warning !== staleFit),
      error: series.default_model && forecast.error,
      words: [series.id, series.description, series.default_model].join(" ").toLowerCase(),
    };
  });
}
