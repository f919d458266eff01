// Saves a route's table as a file. It is fetched, since a plain link could not carry the key.

import { request } from "./api.js";
import { button, fill, h } from "./dom.js";
import { failure } from "./states.js";

const FORMATS = { csv: "CSV", xlsx: "Excel" };
const KEPT_MS = 60_000;

/** A button for each format. `query` may be a function, for a table that has filters. */
export function downloads(label, path, query = {}) {
  const refusal = h("div");
  async function save(format, control) {
    if (control.ariaDisabled) return;
    control.ariaDisabled = "true";
    fill(refusal);
    try {
      const response = await request(path, { query: { ...(typeof query === "function" ? query() : query), format } });
      const [, name] = response.headers.get("Content-Disposition")?.match(/filename="(.+?)"/) ?? [];
      const href = URL.createObjectURL(await response.blob());
      h("a", { href, download: name ?? `volcast.${format}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), KEPT_MS);
    } catch (error) {
      fill(refusal, failure(error));
    }
    control.ariaDisabled = null;
  }
  const buttons = Object.entries(FORMATS).map(([format, name]) =>
    button(name, ({ currentTarget }) => save(format, currentTarget), { "aria-label": `Download ${label} as ${name}`, "data-key": `${path}.${format}` }),
  );
  return h("div", { class: "downloads" }, h("span", {}, `Download ${label}`), buttons, refusal);
}

/** What stands under a table: its notes on the left, and its downloads on the right. */
export const footer = (...parts) => h("div", { class: "footer" }, parts);
