import { h } from "./dom.js";

/**
 * A table that scrolls sideways in a narrow window. A column is {title, cell(row)}, and may have a
 * `unit`, a `kind` (its classes) and the `sorted` direction. One that is false is left out.
 */
export function table(label, allColumns, rows) {
  const columns = allColumns.filter(Boolean);
  const head = ({ title, unit, kind, sorted }) =>
    h("th", { scope: "col", class: kind, "aria-sort": sorted }, title, unit && h("small", {}, unit));
  const line = (row) => h("tr", {}, columns.map(({ cell, kind }) => h("td", { class: kind }, cell(row))));
  return h(
    "div",
    { class: "scroll" },
    h("table", { "aria-label": label }, h("thead", {}, h("tr", {}, columns.map(head))), h("tbody", {}, rows.map(line))),
  );
}

export const column = (title, cell, unit) => ({ title, cell, unit });
export const numbers = (title, cell, unit) => ({ title, cell, unit, kind: "number" });
export const prose = (title, cell) => ({ title, cell, kind: "prose" });
export const wrapped = (title, cell) => ({ title, cell, kind: "wrapped" });

/** A column that a phone leaves out, to keep the main figures in sight. */
export const minor = (other) => ({ ...other, kind: `${other.kind ?? ""} minor` });
