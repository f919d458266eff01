// Starts a fit or an evaluation, and follows its job with a progress bar.

import { get, getAll, post, url } from "./api.js";
import { button, field, fill, h, note, select } from "./dom.js";
import { percent } from "./format.js";
import { failure, loading } from "./states.js";

const BENCHMARKS = ["har", "garch", "gjr"];
const REFITS = [["1", "Every day"], ["5", "Every 5 days"], ["22", "Every 22 days"], ["", "Never"]];

/**
 * The controls, and `offer(series, fields)`, which points them at a series whose days have these
 * fields. `prepare` runs before a job is posted; `fitted(model)` runs after a fit.
 */
export async function launcher({ labels, signal, prepare, fitted, extra }) {
  const types = (await getAll("v1/models", { signal })).items;
  let series;
  let usable = [];
  const about = note();
  const model = select([], null, { onchange: describe });
  const refit = select(REFITS, "22");
  const state = h("div");
  const launches = [
    button(labels.fit, () => launch(fit), { class: "primary" }),
    button(labels.evaluate, () => launch(evaluate)),
  ];
  const controls = h(
    "fieldset",
    { class: "row" },
    field("Model", model),
    field("Refits in an evaluation", refit),
    launches,
    extra,
  );
  const rivals = (first) => BENCHMARKS.filter((type) => type !== first && usable.includes(type));

  function offer(id, fields) {
    const before = model.value;
    series = id;
    usable = types.filter((type) => type.fields.every((name) => fields.includes(name))).map(({ type }) => type);
    const chosen = usable.includes(before) ? before : usable[0];
    fill(model, usable.map((type) => h("option", { selected: type === chosen }, type)));
    for (const control of [model, refit, ...launches]) control.disabled = usable.length === 0;
    describe();
  }

  function describe() {
    const type = types.find((candidate) => candidate.type === model.value);
    const others = rivals(model.value).join(", ");
    const against = others && ` An evaluation compares it with ${others}.`;
    about.textContent = type
      ? `${type.description} It needs ${type.minimum_days} days.${against}`
      : "A model needs returns, closing prices or a realized measure.";
  }

  async function fit(id, type) {
    const job = await post(url`v1/series/${id}/fits`, { model: { type } });
    if (await follow(job, `Fitting ${type}`)) fitted(id, type);
  }

  async function evaluate(id, first) {
    const job = await post(url`v1/series/${id}/evaluations`, {
      models: Object.fromEntries([first, ...rivals(first)].map((type) => [type, { type }])),
      refit_every: Number(refit.value) || null,
      risk_levels: usable.includes("garch") ? [0.99] : [],
    });
    const result = await follow(job, `Evaluating ${first}`);
    if (result) location.hash = result.replace("/v1", "#");
  }

  async function launch(work) {
    const [id, type, pressed] = [series, model.value, document.activeElement];
    controls.disabled = true;
    fill(state, loading("Sending…"));
    try {
      await prepare?.();
      await work(id, type);
    } catch (error) {
      fill(state, failure(error));
    }
    controls.disabled = false;
    if (document.activeElement === document.body) pressed.focus();
  }

  /** The address of the job's result; null if it was cancelled. */
  async function follow(job, title) {
    const bar = h("progress", { "aria-label": title });
    const status = h("span");
    const refusal = h("div");
    const cancel = button("Cancel", async () => {
      cancel.textContent = "Cancelling…";
      await post(url`v1/jobs/${job.id}/cancel`).catch((error) => fill(refusal, failure(error)));
    });
    fill(state, h("div", { class: "progress" }, h("strong", { role: "status" }, title), bar, status, cancel), refusal);
    cancel.focus();
    while (!job.finished_at) {
      if (job.progress > 0) bar.value = job.progress;
      status.textContent = job.status === "queued" ? "Waiting for a worker" : percent(job.progress, 0);
      job = await get(url`v1/jobs/${job.id}`, { headers: { Prefer: "wait=1" }, signal });
    }
    signal.throwIfAborted();
    const cancelled = job.status === "cancelled" && h("p", { class: "notice", role: "status" }, "The job was cancelled.");
    fill(state, cancelled || (job.error && failure(job.error)));
    return job.result_url;
  }

  return { element: h("div", { class: "stack" }, controls, about, state), offer };
}
