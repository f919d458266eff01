// What a file looks like, and what the server made of it.

import { facts, h } from "../shared/dom.js";
import { downloadsOf } from "../shared/download.js";
import { count, measureSource, plural, text } from "../shared/format.js";
import { faultTable, notices, warnings } from "../shared/states.js";
import { column, table } from "../shared/table.js";
import { FIELDS } from "./options.js";

const PREVIEW_LINES = 5;

/** The first lines of a text file, and a guess at its headers; nothing of a binary file. */
export function peek(bytes) {
  const start = new TextDecoder().decode(bytes.slice(0, 4096));
  const lines = start.includes("\0") ? [] : start.split(/\r\n?|\n/).slice(0, PREVIEW_LINES);
  const rows = lines.map((line) => line.split(/[,;\t|]/).map((cell) => cell.replaceAll('"', "").trim()));
  // Titles may stand above the headers, so every row without a number or a date counts.
  const headers = rows.filter((cells, index) => index === 0 || !cells.some((cell) => /^-?\d/.test(cell))).reverse().flat();
  return {
    headers: [...new Set(headers.filter(Boolean))],
    preview: lines.length > 0 && h("pre", { role: "group", "aria-label": "The file's first lines" }, lines.join("\n")),
  };
}

export function readingView(result) {
  const replaced = result.updated ? [`Storing changes the values of ${plural(result.updated, "day")} that ${result.series} already has.`] : [];
  return [
    facts([
      ["New days", count(result.inserted)],
      ["Changed", count(result.updated)],
      ["Unchanged", count(result.unchanged)],
      ["Left out", count(result.skipped)],
      ["The series will span", `${text(result.first_date)} to ${text(result.last_date)}`],
      ["Realized measure", measureSource(result.measure_source)],
    ]),
    warnings(replaced),
    notices(result.notices),
    table(
      "How the file was read",
      [
        column("Column in the file", ([, reading]) => text(reading.column)),
        column("Read as", ([name]) => FIELDS[name]?.[0] ?? name),
        column("Unit or format", ([, reading]) => text(reading.unit)),
      ],
      Object.entries(result.read_as),
    ),
    downloadsOf("the reading", Object.entries(result.read_as).map(([name, reading]) => ({ read_as: name, ...reading }))),
    result.skipped_rows.length > 0 && [h("h3", {}, "Rows left out"), faultTable(result.skipped_rows)],
  ];
}

/** The fields that models may find. Returns may have come with an earlier upload. */
export const modelledFields = ({ read_as: readAs, measure_source: source, data_version: version }) => [
  ...(readAs.log_return || version > 1 ? ["log_return"] : []),
  ...(source ? ["realized_variance"] : []),
];
