// A file of many series: which were found, and one run that fits them all.

import { get, getAll, post, url } from "../shared/api.js";
import { button, facts, field, fill, h, note, select } from "../shared/dom.js";
import { downloadsOf } from "../shared/download.js";
import { count, text } from "../shared/format.js";
import { offerTypes } from "../shared/launcher.js";
import { failure, faultTable, loading, noticeCells, notices, warnings } from "../shared/states.js";
import { column, minor, numbers, prose, table } from "../shared/table.js";
import { FIELDS } from "./options.js";
import { modelledFields } from "./reading.js";

const MOST_LISTED = 500;

const total = (items, name) => items.reduce((sum, item) => sum + item[name], 0);

const foundLine = ({ series, inserted, updated, unchanged, first_date, last_date, notices: own }) =>
  ({ series, inserted, updated, unchanged, first_date, last_date, ...noticeCells(own) });

export function bookView({ items, skipped, skipped_rows: skippedRows, read_as: readAs, notices: shared }) {
  const changed = items.filter((item) => item.updated).length;
  const doubted = items.filter((item) => item.notices.length);
  const listed = [...doubted, ...items.filter((item) => !item.notices.length)].slice(0, MOST_LISTED);
  const fields = Object.entries(readAs).filter(([name]) => !["date", "series"].includes(name));
  const described = ([name, { unit }]) => (FIELDS[name]?.[0] ?? name) + (unit ? ` (${unit})` : "");
  const doubts = ({ notices: own }) =>
    own.length > 0 && h("details", {}, h("summary", {}, own.map(({ code }) => code.replaceAll("_", " ")).join(", ")), notices(own));
  return [
    facts([
      ["Series", count(items.length)],
      ["New days", count(total(items, "inserted"))],
      ["Changed", count(total(items, "updated"))],
      ["Left out", count(skipped)],
      ["With warnings", count(doubted.length)],
      ["Read as", fields.map(described).join(", ")],
    ]),
    warnings(changed ? [`Storing changes values that ${count(changed)} of these series already have.`] : []),
    notices(shared),
    h(
      "div",
      { class: "long-list" },
      table(
        "The series that were found",
        [
          column("Series", (item) => item.series),
          numbers("New days", (item) => count(item.inserted)),
          numbers("Changed", (item) => count(item.updated)),
          minor(column("From", (item) => text(item.first_date))),
          column("To", (item) => text(item.last_date)),
          column("Warnings", doubts),
        ],
        listed,
      ),
    ),
    downloadsOf("the series found", items.map(foundLine)),
    items.length > listed.length && note(`${count(items.length - listed.length)} more are not listed. Those with warnings come first.`),
    skippedRows.length > 0 && [h("h3", {}, "Left out"), faultTable(skippedRows)],
  ];
}

/** The controls, and `offer(result)`, which points them at a dry run's series. `store` uploads. */
export async function bookFitter({ signal, store }) {
  const types = (await getAll("v1/models", { signal })).items;
  const model = select([], null, { onchange: describe });
  const about = note();
  const state = h("div", { class: "stack" });
  const fitAll = button("Store and fit all", () => launch(fit), { class: "primary" });
  const asDefault = h("input", { type: "checkbox" });
  const controls = h(
    "fieldset",
    { class: "row" },
    field("Model for all", model),
    fitAll,
    button("Store all", () => launch()),
    h("label", { class: "check" }, asDefault, "Make it the default where a series has another"),
  );

  function offer({ items }) {
    const present = new Set(items.flatMap(modelledFields));
    const usable = types.filter(({ fields }) => fields.every((name) => present.has(name))).map(({ type }) => type);
    offerTypes(model, usable);
    model.disabled = fitAll.disabled = usable.length === 0;
    fill(state);
    describe();
  }

  function describe() {
    const type = types.find((candidate) => candidate.type === model.value);
    about.textContent = type ? `${type.description.replaceAll("`", "")} It needs ${type.minimum_days} days.` : "";
  }

  async function launch(next) {
    controls.disabled = true;
    fill(state, loading("Storing…"));
    try {
      const { items } = await store();
      fill(state, done(`Stored ${count(items.length)} series.`));
      await next?.(items.map((item) => item.series));
    } catch (error) {
      fill(state, failure(error));
    }
    controls.disabled = false;
  }

  async function fit(series) {
    const title = `Fitting ${model.value}`;
    let run = await post("v1/fits", { series, model: { type: model.value }, make_default: asDefault.checked });
    const [bar, status] = [h("progress", { "aria-label": title, max: series.length }), h("span")];
    const progress = h("div", { class: "progress" }, h("strong", { role: "status" }, title), bar, status);
    fill(state, progress, note("The series are stored. The fits go on if you leave this page."));
    while (!run.finished_at) {
      bar.value = series.length - run.pending;
      status.textContent = `${count(bar.value)} of ${count(series.length)}`;
      run = await get(url`v1/fit-runs/${run.id}`, { headers: { Prefer: "wait=1" }, signal });
    }
    const causes = [column("Series", (one) => one.series), prose("Why it was not fitted", (one) => one.error.detail)];
    fill(
      state,
      done(`Stored ${count(series.length)} series, and fitted ${count(run.succeeded)}.`, run.failed ? "warning" : "good"),
      run.failures.length > 0 && [
        h("div", { class: "long-list short" }, table("Fits that failed", causes, run.failures)),
        downloadsOf("failed fits", run.failures.map((one) => ({ series: one.series, error: one.error.detail }))),
      ],
    );
  }

  return { element: h("div", { class: "stack" }, controls, about, state), offer };
}

const done = (message, tone = "good") =>
  h("p", { class: `notice ${tone}`, role: "status" }, `${message} `, h("a", { href: "#/" }, "See them all"));
