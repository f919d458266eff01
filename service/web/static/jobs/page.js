// Schedules with their runs, and the jobs. The page reads them again while it is open.

import { get, getAll, post, url } from "../shared/api.js";
import { button, card, field, fill, h, note, pageHeading, select } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { instant, plural } from "../shared/format.js";
import { failure, warnings } from "../shared/states.js";
import { jobTable, runTable } from "./tables.js";

const STATUSES = [["", "All"], ...["queued", "running", "succeeded", "failed", "cancelled"].map((status) => [status, status])];
const [LISTED_JOBS, LISTED_RUNS, LISTED_PATTERNS] = [25, 5, 5];
const COUNTS = "Counts are of served models and portfolios. One is skipped when it has no new data, or is still waiting.";
const [BUSY_MS, IDLE_MS] = [1000, 5000];

export async function jobsPage({ signal }) {
  const [trouble, refusal, health, scheduleList] = [h("div"), h("div"), h("div"), h("div")];
  const jobList = h("div", { class: "stack" });
  const opened = new Set();
  let cursors = [];
  let [drawn, timer, reads] = [null, null, 0];
  const turn = (to) => {
    cursors = to;
    refresh();
  };
  const status = select(STATUSES, "", { onchange: () => turn([]) });

  async function act(path) {
    fill(refusal);
    await post(path).catch((error) => fill(refusal, failure(error)));
    refresh();
  }

  function draw({ ready, schedules, jobs }) {
    fill(health, warnings(healthWarnings(ready)));
    fill(scheduleList, schedules.map((schedule) => scheduleCard(schedule, opened, act)));
    fill(
      jobList,
      jobs.items.length ? jobTable(jobs.items, (job) => act(url`v1/jobs/${job.id}/cancel`)) : note("No jobs. Fits, evaluations and nightly refits appear here."),
      h(
        "div",
        { class: "row" },
        cursors.length > 0 && button("Newer", () => turn(cursors.slice(0, -1)), { "data-key": "newer" }),
        jobs.next_cursor && button("Older", () => turn([...new Set([...cursors, jobs.next_cursor])]), { "data-key": "older" }),
      ),
    );
  }

  async function refresh() {
    clearTimeout(timer);
    const turnOfRead = ++reads;
    try {
      const state = await read({ status: status.value, cursor: cursors.at(-1) }, signal);
      if (turnOfRead !== reads) return;
      fill(trouble);
      // Drawing the same again would drop a selection of text.
      if (drawn !== JSON.stringify(state)) draw(state);
      drawn = JSON.stringify(state);
      const work = [...state.jobs.items, ...state.schedules.flatMap((schedule) => schedule.runs)];
      timer = setTimeout(refresh, work.some((item) => !item.finished_at) ? BUSY_MS : IDLE_MS);
    } catch (error) {
      fill(trouble, failure(error, refresh));
    }
  }

  await refresh();
  return [
    pageHeading("Jobs", "Scheduled refits and all other work, newest first. The page keeps itself up to date."),
    [trouble, refusal, health, scheduleList],
    card("Jobs", h("div", { class: "spread" }, field("Status", status), downloads("jobs", "v1/jobs", () => ({ status: status.value }))), jobList),
  ];
}

async function read(filter, signal) {
  const withRuns = async (schedule) => {
    const runs = await get(url`v1/schedules/${schedule.name}/runs`, { query: { limit: LISTED_RUNS }, signal });
    return { ...schedule, runs: runs.items };
  };
  const [ready, schedules, jobs] = await Promise.all([
    get("readyz", { signal }),
    getAll("v1/schedules", { signal }).then(({ items }) => Promise.all(items.map(withRuns))),
    get("v1/jobs", { query: { ...filter, limit: LISTED_JOBS }, signal }),
  ]);
  return { ready, schedules, jobs };
}

const healthWarnings = ({ workers, schedulers, broker }) =>
  [
    workers === 0 && "No worker is alive, so jobs stay queued. Start one with volcast worker.",
    schedulers === 0 && "No scheduler is alive, so no run comes due. Start one with volcast scheduler.",
    broker === "unavailable" && "The broker does not answer. Jobs are kept, and start when it is back.",
  ].filter(Boolean);

function scheduleCard({ name, cron, timezone, series, enabled, next_due_at: next, runs }, opened, act) {
  const more = series.length > LISTED_PATTERNS ? ` and ${plural(series.length - LISTED_PATTERNS, "other")}` : "";
  const scope = series.includes("*") ? "all series" : series.slice(0, LISTED_PATTERNS).join(", ") + more;
  return card(
    `Schedule ${name}`,
    h(
      "div",
      { class: "spread" },
      note(`Refits ${scope} at `, h("code", {}, cron), ` (${timezone}). `, enabled ? `Next run: ${instant(next)}.` : "It is disabled."),
      button("Run now", () => act(url`v1/schedules/${name}/runs`), { "data-key": `run-${name}`, "aria-label": `Run now: ${name}` }),
    ),
    runs.length ? [runTable(name, runs, opened), footer(note(COUNTS), downloads("runs", url`v1/schedules/${name}/runs`))] : note("It has not run yet."),
  );
}
