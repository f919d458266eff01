// The form that corrects how a file is read. Each control is one query option of the upload.

import { field, fill, h, select } from "../shared/dom.js";

/** For each stored field: its label, and the option that names its column. */
export const FIELDS = {
  date: ["Date", "date_column"],
  series: ["Ticker", "series_column"],
  log_return: ["Return", "return_column"],
  realized_variance: ["Realized measure", "measure_column"],
  bipower_variation: ["Bipower variation", "bipower_column"],
  open: ["Open", "open_column"],
  high: ["High", "high_column"],
  low: ["Low", "low_column"],
  close: ["Close", "close_column"],
  adjusted_close: ["Adjusted close", "adjusted_close_column"],
};

// The first choice is the server's default, and is not sent.
const MENUS = [
  ["return_unit", "Unit of returns", { "": "Decimal (0.01)", percent: "Percent (1.0)" }],
  ["return_kind", "Kind of returns", { "": "Log", simple: "Simple" }],
  ["measure_unit", "Unit of the measure", {
    "": "Daily variance",
    percent_variance: "Daily variance, %²",
    volatility: "Daily volatility",
    percent_volatility: "Daily volatility, %",
    annualized_volatility: "Annualized volatility",
    annualized_percent_volatility: "Annualized volatility, %",
  }],
  ["date_order", "Date order", { "": "Detect", dmy: "Day first", mdy: "Month first", ymd: "Year first" }],
  ["decimal", "Decimal mark", { "": "Detect", point: "Point", comma: "Comma" }],
  ["on_invalid", "Invalid rows", { "": "Refuse the file", skip: "Leave them out" }],
  ["check_scale", "Unlikely units", { "": "Refuse the file", false: "Accept them" }],
  ["range_estimator", "Variance from prices", { "": "Default", garman_klass: "Garman-Klass", parkinson: "Parkinson", none: "None" }],
];

export function optionsForm(onchange) {
  const headers = h("datalist", { id: "headers" });
  // Refusals name the options as the API does, so each label shows that name too.
  const labelled = (label, control) => field([label, h("code", {}, control.name)], control);
  const input = (label, name, list) => labelled(label, h("input", { name, list, autocomplete: "off" }));
  const group = (title, ...controls) => h("fieldset", {}, h("legend", {}, title), h("div", { class: "options" }, controls));
  const element = h(
    "form",
    { class: "stack", onchange, onsubmit: (event) => event.preventDefault() },
    group("Units and formats", MENUS.map(([name, label, choices]) => labelled(label, select(Object.entries(choices), "", { name })))),
    group(
      "Columns, by header or by position from 1",
      Object.values(FIELDS).map(([label, name]) => input(label, name, "headers")),
      input("Others to keep", "covariates"),
      input("Workbook sheet", "sheet"),
    ),
    headers,
  );
  return {
    element,
    values: () => Object.fromEntries(new FormData(element)),
    /** Start again, with a file whose columns may have these headers. */
    reset(names) {
      element.reset();
      fill(headers, names.map((value) => h("option", { value })));
    },
    /** Offer only the columns that a table of this shape has. The others are not sent. */
    suit({ isOne, isWide }) {
      for (const name of [...Object.values(FIELDS).map(([, option]) => option), "covariates"]) {
        const control = element.elements[name];
        control.disabled = name !== "date_column" && (isWide || (isOne && name === "series_column"));
        control.closest("label").hidden = control.disabled;
      }
    },
    /** Show the columns that were found, and mark the options that a refusal names. */
    reflect({ read_as: readAs = {}, detail = "", errors = [] }) {
      for (const [name, [, option]] of Object.entries(FIELDS)) {
        element.elements[option].placeholder = readAs[name]?.column ?? "";
      }
      for (const control of element.querySelectorAll("[name]")) {
        const named = detail.includes(`${control.name}=`) || errors.some((fault) => fault.field === control.name);
        control.classList.toggle("suggested", named);
      }
    },
  };
}
