// What stands in for content: loading, nothing yet, a warning, an error.

import { button, fill, h } from "./dom.js";
import { downloadsOf } from "./download.js";
import { text } from "./format.js";
import { column, prose, table } from "./table.js";

export const loading = (message = "Loading…") => h("p", { class: "loading", role: "status" }, message);

export const empty = (title, ...advice) => h("div", { class: "empty" }, h("h2", {}, title), advice);

const TONES = { note: "plain", caution: "warning", unreliable: "error" };

const worstOf = (list) => Object.keys(TONES).findLast((severity) => list.some((one) => one.severity === severity));

/** The tone of the worst of some notices. */
export const toneOf = (list) => TONES[worstOf(list)];

export const notices = (list) =>
  list.length > 0 &&
  h(
    "ul",
    { class: `notice ${toneOf(list)}`, "aria-label": "Warnings" },
    list.map(({ severity, message }) => h("li", {}, h("b", { class: "severity" }, `${severity}: `), message)),
  );

/** The last two columns of a file's row, as in the routes' files. */
export const noticeCells = (list) => ({
  warnings: list.map(({ message }) => message).join(" "),
  severity: worstOf(list) ?? null,
});

/** The notices that the page has not already shown for another answer. */
export const newNotices = (list, shown) => notices(list.filter(({ message }) => !shown.warnings.includes(message)));

export const warnings = (messages) => notices(messages.map((message) => ({ severity: "caution", message })));

export const messagesOf = (list) => list.map(({ severity, message }) => `${severity}: ${message}`).join("\n");

export const faultTable = (faults) => [
  table(
    "Invalid rows",
    [
      column("Row", (fault) => text(fault.row)),
      column("Column", (fault) => text(fault.column ?? fault.field)),
      prose("What is wrong", (fault) => fault.message),
    ],
    faults,
  ),
  downloadsOf("the rows listed", faults),
];

/** A problem's cause and cure, with the rows that it lists. */
export function failure(error, retry) {
  if (error.name === "AbortError") return null;
  if (!error.title) console.error(error);
  const faults = (error.errors ?? []).filter((fault) => fault.message !== error.detail);
  return h(
    "div",
    { class: "notice error", role: "alert" },
    h("strong", {}, error.title ?? "The dashboard failed"),
    h("p", {}, error.detail ?? error.message),
    faults.length > 0 && faultTable(faults),
    retry && button("Try again", retry),
  );
}

/** A box that shows what `make` resolves to, or its error with a way to try again. */
export function loaded(make) {
  const box = h("div");
  async function load() {
    fill(box, loading());
    try {
      fill(box, await make());
    } catch (error) {
      fill(box, failure(error, load));
    }
  }
  load();
  return box;
}
