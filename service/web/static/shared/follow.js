// Follows a job with a progress bar.

import { get, post, url } from "./api.js";
import { button, fill, h, note } from "./dom.js";
import { percent } from "./format.js";
import { failure } from "./states.js";

const SLOW_MS = 5000;

/** Shows the job in `state`. Resolves to the address of its result; null if it has none. */
export async function follow(job, title, state, signal) {
  const bar = h("progress", { "aria-label": title });
  const status = h("span");
  const refusal = h("div");
  const cancel = button("Cancel", async () => {
    cancel.textContent = "Cancelling…";
    await post(url`v1/jobs/${job.id}/cancel`).catch((error) => fill(refusal, failure(error)));
  });
  fill(state, h("div", { class: "progress" }, h("strong", { role: "status" }, title), bar, status, cancel), refusal);
  cancel.focus();
  const slow = note("The first use of a model compiles it, which can take a minute.");
  const started = Date.now();
  while (!job.finished_at) {
    if (job.progress > 0) bar.value = job.progress;
    status.textContent = job.status === "queued" ? "Waiting for a worker" : percent(job.progress, 0);
    if (job.status === "running" && !job.progress && Date.now() - started > SLOW_MS) state.append(slow);
    job = await get(url`v1/jobs/${job.id}`, { headers: { Prefer: "wait=1" }, signal });
  }
  signal.throwIfAborted();
  const cancelled = job.status === "cancelled" && h("p", { class: "notice", role: "status" }, "The job was cancelled.");
  fill(state, cancelled || (job.error && failure(job.error)));
  return job.result_url;
}
