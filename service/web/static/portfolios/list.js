// All portfolios with their one-day figures, and the form for a new one.

import { get, getAll, url } from "../shared/api.js";
import { badge, card, fill, h, note, pageHeading } from "../shared/dom.js";
import { downloadsOf, footer } from "../shared/download.js";
import { count, instant, money, text } from "../shared/format.js";
import { messagesOf, noticeCells, toneOf } from "../shared/states.js";
import { column, minor, numbers, table } from "../shared/table.js";
import { positionsForm } from "./positions.js";

export async function portfoliosPage({ signal }) {
  const { items } = await getAll("v1/portfolios", { signal });
  const saved = ({ id }) => (location.hash = url`#/portfolios/${id}`);
  return [
    pageHeading("Portfolios", "Their risk needs no fit: a member needs only its returns."),
    items.length > 0 && card(null, listing(items, signal)),
    card("New portfolio", positionsForm({ saved, signal })),
  ];
}

function listing(items, signal) {
  const rows = items.map((item) => ({ ...item, line: { ...item }, risk: h("strong", {}, "…"), shortfall: h("span"), day: h("span"), doubts: h("span") }));
  const lines = addFigures(rows, signal);
  const name = ({ id, description, doubts }) => [
    h("a", { class: "name", href: url`#/portfolios/${id}` }, id),
    " ",
    doubts,
    description && h("small", { class: "clip", title: description }, description),
  ];
  const listed = table(
    "Portfolios",
    [
      column("Portfolio", name),
      numbers("VaR", (row) => row.risk),
      numbers("ES", (row) => row.shortfall),
      column("Currency", (row) => row.currency),
      minor(numbers("Positions", (row) => count(row.n_positions))),
      minor(column("Data through", (row) => row.day)),
      minor(column("Positions set", (row) => instant(row.updated_at))),
    ],
    rows,
  );
  return [listed, footer(note("Losses over one day, at 99%."), downloadsOf("portfolios", lines))];
}

/** One after another, since each takes the server a moment. Resolves to the lines of the list's file. */
async function addFigures(rows, signal) {
  for (const row of rows) {
    try {
      const risk = await get(url`v1/portfolios/${row.id}/risk`, { query: { horizons: 1, levels: 0.99 }, signal });
      const tone = toneOf(risk.notices.filter(({ severity }) => severity !== "note"));
      fill(row.risk, money(risk.measures[0].value_at_risk));
      fill(row.shortfall, money(risk.measures[0].expected_shortfall));
      fill(row.day, risk.as_of);
      fill(row.doubts, tone && badge(tone === "error" ? "unreliable" : "caution", tone, messagesOf(risk.notices)));
      Object.assign(row.line, { as_of: risk.as_of, ...risk.measures[0], ...noticeCells(risk.notices) });
    } catch (error) {
      row.line.error = error.detail;
      if (signal.aborted || error.status === 401) break;
      fill(row.risk, text(null));
      fill(row.doubts, badge("no figures", "error", error.detail));
    }
  }
  return rows.map((row) => row.line);
}
