// Jobs and schedule runs as tables, each with its errors.

import { url } from "../shared/api.js";
import { badge, button, h } from "../shared/dom.js";
import { downloadsOf } from "../shared/download.js";
import { count, duration, instant } from "../shared/format.js";
import { subjectLink, subjectOf } from "../shared/subject.js";
import { column, minor, numbers, prose, table } from "../shared/table.js";

const LISTED_FAILURES = 100;
const KINDS = { queued: "plain", running: "busy", succeeded: "good", failed: "error", cancelled: "plain" };

const statusBadge = (status) => badge(status, KINDS[status]);

export const jobTable = (jobs, cancel) =>
  table(
    "Jobs",
    [
      minor(column("Created", (job) => instant(job.created_at))),
      column("Subject", (job) => subjectLink(job, `subject-${job.id}`)),
      column("Kind", (job) => job.kind),
      column("Status", (job) => [statusBadge(job.status), job.attempts > 1 && h("small", {}, `attempt ${job.attempts}`)]),
      minor(numbers("Took", (job) => duration(job.started_at, job.finished_at))),
      prose("Outcome", (job) => outcome(job, cancel)),
    ],
    jobs,
  );

function outcome(job, cancel) {
  if (!job.finished_at) {
    return h(
      "div",
      { class: "progress" },
      h("progress", { value: job.progress, "aria-label": `Progress of the ${job.kind} of ${subjectOf(job).id}` }),
      button("Cancel", () => cancel(job), { "data-key": job.id }),
    );
  }
  if (job.error) return job.error.detail;
  const [, , kind, id] = job.result_url?.split("/") ?? [];
  const link = (label, href) => h("a", { href, "data-key": job.id }, label);
  if (kind === "fits") return link("Report", url`#/fits/${id}/report`);
  if (kind === "evaluations") return link("Scores", url`#/evaluations/${id}`);
  if (job.portfolio) return link("Track record", subjectOf(job).href);
  return job.result_url && h("code", {}, job.result_url);
}

/** `opened` holds the ids of the runs whose errors are unfolded, so that a redraw keeps them so. */
export const runTable = (name, runs, opened) =>
  table(
    `Runs of ${name}`,
    [
      column("Due", (run) => instant(run.due_at)),
      // A run succeeds once its refits have ended, even if they all failed.
      column("Status", (run) => (run.status === "succeeded" && run.failed ? badge("ended with errors", "error") : statusBadge(run.status))),
      ...["Succeeded", "Failed", "Skipped", "Pending"].map((title) => numbers(title, (run) => count(run[title.toLowerCase()]))),
      prose("Errors", (run) => run.failures.length > 0 && failures(run, opened)),
    ],
    runs,
  );

function failures(run, opened) {
  const listed = run.failures.slice(0, LISTED_FAILURES);
  return h(
    "details",
    { open: opened.has(run.id), ontoggle: ({ target }) => (target.open ? opened.add(run.id) : opened.delete(run.id)) },
    h("summary", { "data-key": run.id }, listed.length < run.failed ? `The first ${listed.length}` : "Show"),
    h("ul", {}, listed.map((failure) => h("li", {}, subjectLink(failure), !failure.portfolio && ` (${failure.model})`, `: ${failure.error.detail}`))),
    downloadsOf("failures", run.failures.map((failure) => ({ ...failure, error: failure.error.detail })), { run: run.id }),
  );
}
