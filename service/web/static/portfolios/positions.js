// Sets a portfolio's positions, from pasted text or a file.

import { get, getAll, Problem, url } from "../shared/api.js";
import { button, columns, field, fill, h, note } from "../shared/dom.js";
import { dropZone } from "../shared/drop.js";
import { failure, loading, notices } from "../shared/states.js";

const EXAMPLE = "series,value\nAAPL,1000000\nXOM,-400000";
const ADVICE =
  "A row for each position, with its market value; a short one is negative. Cells copied from a spreadsheet will do. " +
  "For a foreign position, a column fx names the series of its exchange rate.";

/** The form for a new portfolio or, given one, for its next version. `saved` gets the answer. */
export function positionsForm({ portfolio, saved, signal }) {
  let file = null;
  const name = h("input", { required: true, pattern: "[\\w.^=:\\-]{1,64}", title: "Up to 64 letters, digits and the signs . _ ^ = : -", autocomplete: "off" });
  const currency = h("input", { class: "short", required: true, value: portfolio?.currency ?? "USD" });
  const pasted = h("textarea", { rows: 7, spellcheck: "false", placeholder: EXAMPLE, required: true }, portfolio && asText(portfolio.positions));
  const pastedField = field("Paste or type the positions", pasted);
  const chosen = h("div", { class: "row", hidden: true });
  const outcome = h("div", { class: "stack" });
  const submit = h("button", { class: "primary" }, "Save positions");

  function take(next) {
    file = next;
    pastedField.hidden = pasted.disabled = Boolean(file);
    chosen.hidden = !file;
    fill(chosen, file && [h("strong", {}, file.name), button("Paste instead", () => take(null), { class: "quiet" })]);
  }

  async function save(submission) {
    submission.preventDefault();
    submit.disabled = true;
    fill(outcome, loading("Saving…"));
    try {
      const id = portfolio?.id ?? name.value;
      if (!portfolio) await refuseIfTaken(id);
      const stored = await get(url`v1/portfolios/${id}`, {
        method: "PUT",
        body: file ?? withHeader(pasted.value),
        headers: { "Content-Type": "application/octet-stream" },
        query: { currency: currency.value.trim() },
      });
      // What the server says of the file is said only now, so it must be seen before the page turns.
      if (stored.notices.length === 0) saved(stored);
      else fill(outcome, notices(stored.notices), h("div", {}, button("Saved. Show its risk", () => saved(stored))));
    } catch (error) {
      fill(outcome, failure(error));
    }
    submit.disabled = false;
  }

  return h(
    "form",
    { class: "stack", onsubmit: save },
    columns(h("div", {}, pastedField, chosen), h("div", { class: "stack" }, dropZone(take, signal), note(ADVICE))),
    h("div", { class: "row" }, !portfolio && field("Name", name), field("Currency", currency), submit),
    outcome,
  );
}

async function refuseIfTaken(id) {
  const { items } = await getAll("v1/portfolios");
  if (items.some((other) => other.id === id)) {
    throw new Problem({ title: `There is a portfolio ${id} already`, detail: "Choose another name, or change its positions on its own page." });
  }
}

function asText(positions) {
  const names = positions.some(({ fx }) => fx) ? ["series", "value", "fx", "fx_inverted"] : ["series", "value"];
  return [names, ...positions.map((position) => names.map((name) => position[name] ?? ""))].map((cells) => cells.join(",")).join("\n");
}

/** Two columns are often copied without their header, or typed with a space between them. */
function withHeader(text) {
  const [, separator] = text.match(/^\s*[\w.^=:-]+(?: *([\t;,]) *| +)[-+−($€£]*\d/) ?? [null, null];
  if (separator === null) return text;
  return separator ? `series${separator}value\n${text.trim()}` : `series\tvalue\n${text.trim().replace(/^ *(\S+) +/gm, "$1\t")}`;
}
