// Starts a fit or an evaluation, and follows its job with a progress bar.

import { get, getAll, post, url } from "./api.js";
import { button, field, fill, h, note, select } from "./dom.js";
import { percent } from "./format.js";
import { failure, loading } from "./states.js";

const BENCHMARKS = ["har", "garch", "gjr"];
const REFITS = [["1", "Every day"], ["5", "Every 5 days"], ["22", "Every 22 days"], ["", "Never"]];
const SLOW_MS = 5000;

/** A name that is served keeps its options, which nightly runs use too; a new one has defaults. */
async function fitRequest(id, type) {
  const { items } = await getAll(url`v1/series/${id}/models`);
  const served = items.find(({ name, model }) => name === type && model.type === type);
  if (!served) return { model: { type } };
  const { model, start, window } = (await get(url`v1/fits/${served.fit_id}`)).request;
  return { model, start, window };
}

/**
 * The controls, and `offer(series, fields, type)`, which points them at a series whose days have
 * these fields. `prepare` runs before a job is posted; `fitted(series, type)` runs after a fit.
 */
export async function launcher({ labels, signal, prepare, fitted, extra }) {
  const types = (await getAll("v1/models", { signal })).items;
  let series;
  let fields = [];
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

  function offer(id, present, preferred = model.value) {
    [series, fields] = [id, present];
    usable = types.filter((type) => type.fields.every((name) => fields.includes(name))).map(({ type }) => type);
    const chosen = usable.includes(preferred) ? preferred : usable[0];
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
    const job = await post(url`v1/series/${id}/fits`, await fitRequest(id, type));
    if (await follow(job, `Fitting ${type}`)) fitted(id, type);
  }

  async function evaluate(id, first) {
    const job = await post(url`v1/series/${id}/evaluations`, {
      models: Object.fromEntries([first, ...rivals(first)].map((type) => [type, { type }])),
      refit_every: Number(refit.value) || null,
      risk_levels: fields.includes("log_return") ? [0.99] : [],
      ...(!fields.includes("realized_variance") && { proxy: "squared_return", target: "variance" }),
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

  return { element: h("div", { class: "stack" }, controls, about, state), offer };
}
