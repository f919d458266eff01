// The book: all series, filtered, sorted and paged in the browser. The address keeps the view.

import { button, field, fill, h, note, pageHeading, select } from "../shared/dom.js";
import { count, instant } from "../shared/format.js";
import { empty } from "../shared/states.js";
import { table } from "../shared/table.js";
import { COLUMNS } from "./columns.js";
import { loadRows } from "./rows.js";

const PAGE_ROWS = 50;
const SUBSETS = [
  ["all", "All", () => true],
  ["stale", "Stale data or fit", (row) => row.staleData || row.staleFit],
  ["warned", "Warnings or errors", (row) => row.notices.some(({ severity }) => severity !== "note") || row.error],
  ["unfitted", "No fit", (row) => !row.series.default_model],
];
const collator = new Intl.Collator("en", { numeric: true });

export async function bookPage({ query, signal }) {
  const rows = await loadRows(signal);
  if (rows.length === 0) return [pageHeading("Book"), firstSteps()];
  const view = { find: "", show: "all", sort: "series", order: "ascending", page: 1, ...Object.fromEntries(query) };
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
    const descending = sorted ? sorted === "ascending" : column.kind === "number";
    const sort = () => change({ sort: column.key, order: descending ? "descending" : "ascending" });
    return { ...column, sorted, title: button(column.title, sort, { "data-key": column.key }) };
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
    fill(listing, shown.length ? table("Book", COLUMNS.map(sortable), shown) : empty("No series matches"));
    fill(position, shown.length ? `${count(first + 1)}–${count(first + shown.length)} of ${count(found.length)}` : "0 found");
    fill(turns, pages > 1 && [turn("Previous", page - 1), turn("Next", page + 1)]);
  }

  draw();
  const subsets = SUBSETS.map(([key, label, holds]) => [key, `${label} (${count(rows.filter(holds).length)})`]);
  return [
    pageHeading("Book", `Each series under its default model, read at ${instant(new Date().toISOString())}.`),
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
        field("Show", select(subsets, view.show, { onchange: ({ target }) => change({ show: target.value }) })),
        h("div", { class: "pager" }, position, turns),
      ),
      listing,
      note(
        "On the realized basis, volatility is that of the realized measure, which often leaves out the night; ",
        "on the return basis it is that of the return. VaR is the loss of a long position, as a log return.",
      ),
    ),
  ];
}

function chosen(rows, { find, show, sort, order }) {
  const [, , holds] = SUBSETS.find(([key]) => key === show) ?? SUBSETS[0];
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
