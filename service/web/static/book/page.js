// The book: all series, the most urgent first. It is filtered, sorted and paged in the browser,
// and the address keeps the view.

import { button, field, fill, h, note, pageHeading } from "../shared/dom.js";
import { downloads } from "../shared/download.js";
import { count, instant } from "../shared/format.js";
import { empty } from "../shared/states.js";
import { table } from "../shared/table.js";
import { COLUMNS } from "./columns.js";
import { loadRows, REASONS } from "./rows.js";

const PAGE_ROWS = 50;
const SUBSETS = [
  { key: "all", label: "All series", holds: () => true },
  ...Object.entries(REASONS).map(([key, [, tone, label, meaning]]) => ({ key, label, tone, meaning, holds: (row) => row.attention.includes(key) })),
  { key: "unfitted", label: "No fit", holds: (row) => !row.model },
];
// Columns that a book of other models would leave empty.
const OPTIONAL = ["realized", "next-regime"];
const collator = new Intl.Collator("en", { numeric: true });

export async function bookPage({ query, signal }) {
  const rows = await loadRows(signal);
  if (rows.length === 0) return [pageHeading("Book"), firstSteps()];
  const view = { find: "", show: "all", sort: "attention", order: "ascending", page: 1, ...Object.fromEntries(query) };
  const columns = COLUMNS.filter(({ key, value }) => !OPTIONAL.includes(key) || rows.some((row) => value(row) !== null));
  const counts = h("div", { class: "counts", role: "group", "aria-label": "Show" });
  const listing = h("div");
  const position = h("span", { class: "note", role: "status" });
  const turns = h("div", { class: "row" });

  function change(changes) {
    Object.assign(view, { page: 1 }, changes);
    history.replaceState(null, "", `#/?${new URLSearchParams(view)}`);
    draw();
  }

  function sortable(column) {
    const sorted = column.key === view.sort ? view.order : null;
    const descending = sorted ? sorted === "ascending" : column.kind.startsWith("number");
    const sort = () => change({ sort: column.key, order: descending ? "descending" : "ascending" });
    return { ...column, sorted, title: button(column.title, sort, { "data-key": column.key }) };
  }

  function tile({ key, label, tone, meaning, holds }) {
    const number = rows.filter(holds).length;
    const pressed = key === view.show;
    const attributes = { class: number ? tone : "none", title: meaning, "aria-pressed": String(pressed), "data-key": key };
    return button([h("strong", {}, count(number)), " ", h("span", {}, label)], () => change({ show: pressed ? "all" : key }), attributes);
  }

  function draw() {
    const found = chosen(rows, view);
    const pages = Math.ceil(found.length / PAGE_ROWS);
    const page = Math.max(1, Math.min(parseInt(view.page, 10) || 1, pages));
    const first = (page - 1) * PAGE_ROWS;
    const shown = found.slice(first, first + PAGE_ROWS);
    const turn = (label, to) => {
      const exists = to >= 1 && to <= pages;
      return button(label, () => exists && change({ page: to }), { "data-key": label, "aria-disabled": String(!exists) });
    };
    fill(counts, SUBSETS.map(tile));
    fill(listing, shown.length ? table("Book", columns.map(sortable), shown) : empty("No series matches"));
    fill(position, shown.length ? `${count(first + 1)}–${count(first + shown.length)} of ${count(found.length)}` : "0 found");
    fill(turns, pages > 1 && [turn("Previous", page - 1), turn("Next", page + 1)]);
  }

  draw();
  const lastDay = rows.map((row) => row.as_of).filter(Boolean).sort().at(-1);
  const flagged = rows.filter((row) => row.attention.length).length;
  const verdict = `${count(flagged)} of ${count(rows.length)} series ${flagged === 1 ? "needs" : "need"} attention.`;
  return [
    pageHeading("Book", `${verdict} ${lastDay ? `Data through ${lastDay}, read` : "Read"} at ${instant(new Date().toISOString())}.`),
    counts,
    h(
      "section",
      { class: "card" },
      h(
        "div",
        { class: "row" },
        field("Find", h("input", {
          type: "search",
          value: view.find,
          placeholder: "Series, description or model",
          oninput: ({ target }) => change({ find: target.value }),
        })),
        h("div", { class: "pager" }, position, turns, downloads("the whole book", "v1/book", { order: "attention" })),
      ),
      listing,
      note(
        "Each series is under its default model. VaR is the one-day loss of a long position at 99%, as a log return. ",
        "Volatilities are annualized and for the next day: the return's has the night, which the realized one often leaves out.",
      ),
    ),
  ];
}

function chosen(rows, { find, show, sort, order }) {
  const { holds } = SUBSETS.find(({ key }) => key === show) ?? SUBSETS[0];
  const { value } = COLUMNS.find(({ key }) => key === sort) ?? COLUMNS[0];
  const words = find.toLowerCase().split(/\s+/);
  const sign = order === "descending" ? -1 : 1;
  const compare = (a, b) => {
    // Blanks go last in both directions.
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (typeof a === "number" ? a - b : collator.compare(a, b));
  };
  return rows
    .filter((row) => holds(row) && words.every((word) => row.words.includes(word)))
    .sort((a, b) => compare(value(a) ?? null, value(b) ?? null));
}

const firstSteps = () =>
  empty(
    "No series yet",
    note("Daily prices are enough to start. ", h("code", {}, "volcast serve --demo"), " loads two real indices."),
    h("a", { class: "button primary", href: "#/upload" }, "Upload a file"),
  );
