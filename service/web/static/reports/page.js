// A report, fetched with the key. A blob would inherit this page's policy, which forbids the
// report's inline styles, so it is shown in a sandboxed frame that has its own.

import { get, request, url } from "../shared/api.js";
import { h, pageHeading } from "../shared/dom.js";
import { downloadsOfGrid } from "../shared/download.js";
import { instant } from "../shared/format.js";
import { subjectLink, subjectOf } from "../shared/subject.js";

const NOUNS = { fits: "Fit", evaluations: "Evaluation" };

export async function reportPage({ parts: [kind, id], signal }) {
  const result = await get(url`v1/${kind}/${id}`, { signal });
  const report = await (await request(url`v1/${kind}/${id}/report`, { signal })).text();
  const saved = URL.createObjectURL(new Blob([report], { type: "application/octet-stream" }));
  signal.addEventListener("abort", () => URL.revokeObjectURL(saved));
  const title = `${NOUNS[kind]} report`;
  const frame = h("iframe", { class: "report", title, src: "static/report-frame" });
  // The frame's origin is opaque, so it cannot be named.
  frame.addEventListener("load", () => frame.contentWindow.postMessage(report, "*"), { once: true });
  const file = `${subjectOf(result).id}-${NOUNS[kind].toLowerCase()}-${id.slice(0, 8)}.html`;
  return [
    pageHeading(
      title,
      [subjectLink(result), `, made ${instant(result.created_at)}`],
      downloadsOfGrid("its tables", subjectOf(result).id, () => tablesOf(report)),
      h("a", { class: "button", href: saved, download: file }, "Save as HTML"),
    ),
    frame,
  ];
}

/** All of a report's tables, one under another, with its figures as they are printed. */
function tablesOf(report) {
  // Only the tables are parsed, since this page's policy forbids the report's styles.
  const { body } = new DOMParser().parseFromString(report.match(/<table[^]*?<\/table>/g).join(""), "text/html");
  const valuesOf = (cell) => {
    const figure = cell.textContent.replace("−", "-");
    const isNumber = cell.matches("td:not(.word)") && /^-?\d+(\.\d+)?(e[-+]?\d+)?$/.test(figure);
    return [isNumber ? Number(figure) : cell.textContent, ...Array(cell.colSpan - 1).fill(null)];
  };
  const rowsOf = (table) => [...table.rows].map((row) => [table.caption?.textContent ?? null, ...[...row.cells].flatMap(valuesOf)]);
  const rows = [...body.children].flatMap((table, index) => [...(index ? [[]] : []), ...rowsOf(table)]);
  const width = Math.max(...rows.map((row) => row.length));
  const padded = (row) => [...row, ...Array(width - row.length).fill("")];
  return { header: padded(["table"]), rows: rows.map(padded) };
}
