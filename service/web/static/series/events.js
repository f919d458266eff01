// A series' events, to see and to edit.

import { get, send, url } from "../shared/api.js";
import { badge, button, field, fill, h, note } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { failure } from "../shared/states.js";
import { column, numbers, table, wrapped } from "../shared/table.js";

const MOST_LISTED = 200;

export async function eventsView({ series, forecast, signal, reload }) {
  const path = url`v1/series/${series.id}/events`;
  const { events } = await get(path, { signal });
  const refusal = h("div");

  async function change(edit) {
    try {
      // Read again, so that what others have added since the page was opened stays.
      await send("PUT", path, { events: edit((await get(path, { signal })).events) });
      await reload();
    } catch (error) {
      fill(refusal, failure(error));
    }
  }

  const without = (list, { date, kind }) => list.filter((other) => other.date !== date || other.kind !== kind);
  const date = h("input", { type: "date", required: true });
  const kind = h("input", { required: true, maxlength: 64, size: 12, value: events.at(-1)?.kind ?? "earnings" });
  function add(submission) {
    submission.preventDefault();
    const event = { date: date.value, kind: kind.value.trim() };
    change((list) => [...without(list, event), event]);
  }

  const lastDay = forecast?.as_of ?? series.last_date;
  const coming = events.filter((event) => event.date > lastDay);
  const listed = [...coming, ...events.filter((event) => event.date <= lastDay).reverse()].slice(0, MOST_LISTED);
  const columns = [
    column("Date", (event) => [event.date, " ", event === coming[0] && badge("next", "busy")]),
    wrapped("Kind", (event) => event.kind),
    numbers(h("span", { class: "unseen" }, "Action"), (event) =>
      button("Remove", () => change((list) => without(list, event)), { class: "quiet", "aria-label": `Remove ${event.kind} on ${event.date}` }),
    ),
  ];
  return [
    h("form", { class: "row", onsubmit: add }, field("Date", date), field("Kind", kind), h("button", { "data-key": "add-event" }, "Add event")),
    refusal,
    listed.length > 0 && h("div", { class: "long-list medium" }, table("Events", columns, listed)),
    footer(
      note(
        events.length > listed.length && `The download has ${events.length - listed.length} more. `,
        "Days known in advance to be volatile. The ensemble learns each kind's effect from its past dates, so list those too.",
      ),
      events.length > 0 && downloads("events", path),
    ),
  ];
}
