// From a file to one series or many: every change is tried as a dry run, and only the buttons store.

import { get, Problem, url } from "../shared/api.js";
import { button, card, field, fill, h, note, pageHeading, select } from "../shared/dom.js";
import { dropZone } from "../shared/drop.js";
import { launcher } from "../shared/launcher.js";
import { failure, loading } from "../shared/states.js";
import { bookFitter, bookView } from "./book.js";
import { optionsForm } from "./options.js";
import { modelledFields, peek, readingView } from "./reading.js";

const SERIES_ID = /^(?!\.+$)[\w.^=:-]{1,64}$/;
const ADVICE =
  "A price download works as it is: a date with open, high, low and close. So does a table of dates, " +
  "returns and realized variances. A whole book is one table, with a column for each ticker or a column " +
  "of tickers. Rows are merged by date into a series that already exists.";
// What the cells of a table with one column a series may hold, by the value of `wide`.
const WIDE = { close: "closes", adjusted_close: "adjusted closes", log_return: "returns", realized_variance: "realized variances" };
const SHAPES = [
  ["one", "One series"],
  ["many", "Many series, named in a column or a second header row"],
  ...Object.entries(WIDE).map(([name, label]) => [name, `One column a series: ${label}`]),
];
const BAD_ID = { title: "Name the series", detail: "Use up to 64 letters, digits and the signs . _ ^ = : - such as SPX or EURUSD=X." };

export async function uploadPage({ signal }) {
  let bytes;
  let trial = new AbortController();
  let named = false;
  const series = h("input", { autocomplete: "off", spellcheck: "false", oninput: () => (named = true), onchange: check });
  const seriesField = field("Series", series);
  const shape = select(SHAPES, "one", { onchange: check });
  const options = optionsForm(check);
  const preview = h("div", { class: "stack" }, note(ADVICE));
  const reading = h("div", { class: "stack", "aria-live": "polite" });
  const outcome = h("div");
  const id = () => series.value.trim();
  const isOne = () => shape.value === "one";
  const wide = () => (shape.value in WIDE ? shape.value : null);
  const send = (query, until) =>
    get(isOne() ? url`v1/series/${id()}/observations` : "v1/observations", {
      method: "POST",
      body: bytes,
      headers: { "Content-Type": "application/octet-stream" },
      query: { ...options.values(), wide: wide(), ...query },
      signal: until,
    });

  const launch = await launcher({
    labels: { fit: "Store and fit", evaluate: "Store and evaluate" },
    signal,
    prepare: store,
    fitted: (name, model) => (location.hash = url`#/series/${name}?model=${model}`),
    extra: button("Store only", () => store().catch((error) => fill(outcome, failure(error)))),
  });
  const fitter = await bookFitter({ signal, store: send });
  const actions = h("fieldset");
  const storing = h("div", {}, card("3. Store it", actions, outcome));
  const steps = h(
    "div",
    { hidden: true },
    h("div", { class: "columns" }, card("2. Check how it is read", reading), card("Correct it if need be", options.element)),
    storing,
  );

  async function take(file) {
    try {
      // Read once, so that what is stored is what was checked, even if the file changes.
      bytes = await file.arrayBuffer();
    } catch {
      steps.hidden = true;
      fill(preview, failure({ title: `${file.name} cannot be read`, detail: "Choose one file, not a folder." }));
      return;
    }
    const start = peek(bytes);
    if (!named) series.value = file.name.replace(/\.[^.]*$/, "").replace(/[^\w.^=:-]+/g, "_").slice(0, 64);
    options.reset(start.headers);
    fill(preview, h("strong", {}, file.name), start.preview);
    steps.hidden = false;
    shape.value = "one";
    const refusal = await check();
    // The server says when a file names its series. What a wide table holds is the user's to say.
    if (refusal?.detail?.includes("POST /v1/observations") && !mayBeWide(refusal)) {
      const [fault] = refusal.errors;
      if (fault?.field === "series_column") options.element.elements.series_column.value = fault.column;
      reshape("many");
    }
  }

  function reshape(value) {
    shape.value = value;
    check();
  }

  const wideChoice = (refusal) => [
    h(
      "div",
      { class: "notice stack" },
      h("strong", {}, "Is each column a series? Then say what the cells hold."),
      h("div", { class: "row" }, Object.entries(WIDE).map(([name, label]) => button(label[0].toUpperCase() + label.slice(1), () => reshape(name)))),
    ),
    h("details", {}, h("summary", {}, "Why it cannot be read otherwise"), refusal),
  ];

  /** Resolves to the refusal, if there is one. */
  async function check() {
    seriesField.hidden = !isOne();
    if (!bytes) return;
    trial.abort();
    trial = new AbortController();
    actions.disabled = true;
    options.suit({ isOne: isOne(), isWide: Boolean(wide()) });
    fill(actions, isOne() ? launch.element : fitter.element);
    fill(outcome);
    fill(reading, loading("Reading the file…"));
    try {
      if (isOne() && !SERIES_ID.test(id())) throw new Problem(BAD_ID);
      const result = await send({ dry_run: true }, trial.signal);
      fill(reading, isOne() ? readingView(result) : bookView(result));
      options.reflect(result);
      if (isOne()) launch.offer(result.series, modelledFields(result));
      else fitter.offer(result);
      actions.disabled = false;
      storing.classList.add("docked");
    } catch (error) {
      if (error.name === "AbortError") return;
      const refusal = failure(error, error.errors?.length ? null : check);
      fill(reading, !wide() && mayBeWide(error) ? wideChoice(refusal) : refusal, note("Nothing was stored."));
      options.reflect(error);
      // Its buttons are of no use now, and would cover the options that cure the refusal.
      storing.classList.remove("docked");
      return error;
    }
  }

  async function store() {
    fill(outcome, loading("Storing…"));
    const result = await send().finally(() => fill(outcome));
    const link = h("a", { href: url`#/series/${result.series}` }, result.series);
    fill(outcome, h("p", { class: "notice good", role: "status" }, "Stored in ", link, ` as data version ${result.data_version}.`));
  }

  return [
    pageHeading("Upload", "Daily prices, returns or realized measures of one series or a whole book. Nothing is stored until step 3."),
    card("1. Choose a file", h("div", { class: "columns" }, h("div", { class: "stack" }, dropZone(take, signal), field("The file holds", shape), seriesField), preview)),
    steps,
  ];
}

const mayBeWide = ({ detail }) => Boolean(detail?.includes("one column a series"));
