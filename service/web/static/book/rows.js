// The book's rows: each series joined with its default forecast and risk figures.

import { getAll } from "../shared/api.js";

const STALE = ["stale_data", "stale_fit"];

export async function loadRows(signal) {
  const lists = await Promise.all(["series", "forecasts", "risk"].map((name) => getAll(`v1/${name}`, { signal })));
  const [forecasts, risks] = lists.slice(1).map(({ items }) => new Map(items.map((item) => [item.series, item])));
  return lists[0].items.map((series) => {
    const forecast = forecasts.get(series.id) ?? {};
    const risk = risks.get(series.id) ?? {};
    const both = [...(forecast.notices ?? []), ...(risk.notices ?? [])];
    const notices = [...new Map(both.map((notice) => [notice.message, notice])).values()];
    const [staleData, staleFit] = STALE.map((code) => notices.find((notice) => notice.code === code)?.message);
    return {
      series,
      forecast,
      risk,
      staleData,
      staleFit,
      notices: notices.filter(({ code }) => !STALE.includes(code)),
      error: series.default_model && forecast.error,
      words: [series.id, series.description, series.default_model].join(" ").toLowerCase(),
    };
  });
}
