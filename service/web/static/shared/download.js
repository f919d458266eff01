// Saves a table as a file. It is fetched, since a plain link could not carry the key.

import { request } from "./api.js";
import { button, fill, h } from "./dom.js";

const FORMATS = { csv: "CSV", xlsx: "Excel" };
const KEPT_MS = 60_000;

/** The buttons for a route's table. `query` may be a function, for a table that has filters. */
export const downloads = (label, path, query = {}) =>
  buttons(label, path, (format) => request(path, { query: { ...(typeof query === "function" ? query() : query), format } }));

/** The buttons for a table that no route gives as a file. `make` gives its {header, rows}. */
export const downloadsOfGrid = (label, subject, make) =>
  buttons(label, label, async (format) => {
    const name = `${subject ?? ""} ${label}`;
    return request("v1/_table", { method: "POST", body: JSON.stringify({ name, format, ...(await make()) }) });
  });

/**
 * The same from objects, a promise of them, or a function that gives them. Each row starts with the
 * columns `about`, whose first also names the file.
 */
export const downloadsOf = (label, items, about = {}) =>
  downloadsOfGrid(label, Object.values(about)[0], async () => {
    const lines = (await (typeof items === "function" ? items() : items)).map((item) => Object.fromEntries(cellsOf({ ...about, ...item })));
    const names = [...new Set(lines.flatMap(Object.keys))];
    const header = names.filter((name) => !names.some((other) => other.startsWith(`${name}.`)));
    return { header, rows: lines.map((line) => header.map((name) => line[name] ?? null)) };
  });

/** [name, value] pairs. Nested fields get dotted names, as in the routes' files. */
const cellsOf = (item, prefix = "") =>
  Object.entries(item).flatMap(([name, value]) => (value instanceof Object ? cellsOf(value, `${prefix}${name}.`) : [[prefix + name, value]]));

function buttons(label, key, fetchFile) {
  const refusal = h("div");
  async function save(format, control) {
    if (control.ariaDisabled) return;
    control.ariaDisabled = "true";
    fill(refusal);
    try {
      const response = await fetchFile(format);
      const [, name] = response.headers.get("Content-Disposition")?.match(/filename="(.+?)"/) ?? [];
      const href = URL.createObjectURL(await response.blob());
      h("a", { href, download: name ?? `volcast.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
    } catch (error) {
      fill(refusal, h("p", { class: "notice error", role: "alert" }, error.message));
    }
    control.ariaDisabled = null;
  }
  const controls = Object.entries(FORMATS).map(([format, name]) =>
    button(name, ({ currentTarget }) => save(format, currentTarget), { "aria-label": `Download ${label} as ${name}`, "data-key": `${key}.${format}` }),
  );
  return h("div", { class: "downloads" }, h("span", {}, `Download ${label}`), controls, refusal);
}

/** What stands under a table: its notes on the left, and its downloads on the right. */
export const footer = (...parts) => h("div", { class: "footer" }, parts);
