// Starts a fit or an evaluation, and follows its job with a progress bar.

import { get, getAll, post, url } from "./api.js";
import { button, field, fill, h, note, select } from "./dom.js";
import { follow } from "./follow.js";
import { failure, loading } from "./states.js";

const BENCHMARKS = ["har", "garch", "gjr"];
const REFITS = [["1", "Every day"], ["5", "Every 5 days"], ["22", "Every 22 days"], ["", "Never"]];
const FAVOURITES = ["ensemble", "thar"];

/** Fill a menu with the usable types. The user's own choice stands; until then the best is chosen. */
export function offerTypes(menu, usable) {
  menu.oninput = () => (menu.dataset.chosen = menu.value);
  const chosen = [menu.dataset.chosen, ...FAVOURITES, ...usable].find((type) => usable.includes(type));
  fill(menu, usable.map((type) => h("option", { selected: type === chosen }, type)));
}

/** A name that is served keeps its options, which nightly runs use too; a new one has defaults. */
async function fitRequest(id, type) {
  const { items } = await getAll(url`v1/series/${id}/models`);
  const served = items.find(({ name, model }) => name === type && model.type === type);
  if (!served) return { model: { type } };
  const { model, start, window } = (await get(url`v1/fits/${served.fit_id}`)).request;
  return { model, start, window };
}

/**
 * The controls, and `offer(series, fields)`, which points them at a series whose days have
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

  function offer(id, present) {
    [series, fields] = [id, present];
    usable = types.filter((type) => type.fields.every((name) => fields.includes(name))).map(({ type }) => type);
    offerTypes(model, usable);
    for (const control of [model, refit, ...launches]) control.disabled = usable.length === 0;
    describe();
  }

  function describe() {
    const type = types.find((candidate) => candidate.type === model.value);
    const others = rivals(model.value).join(", ");
    const against = others && ` An evaluation compares it with ${others}.`;
    about.textContent = type
      ? `${type.description.replaceAll("`", "")} It needs ${type.minimum_days} days.${against}`
      : "A model needs returns, closing prices or a realized measure.";
  }

  async function fit(id, type) {
    const job = await post(url`v1/series/${id}/fits`, await fitRequest(id, type));
    if (await follow(job, `Fitting ${type}`, state, signal)) fitted(id, type);
  }

  async function evaluate(id, first) {
    const job = await post(url`v1/series/${id}/evaluations`, {
      models: Object.fromEntries([first, ...rivals(first)].map((type) => [type, { type }])),
      refit_every: Number(refit.value) || null,
      risk_levels: fields.includes("log_return") ? [0.99] : [],
      ...(!fields.includes("realized_variance") && { proxy: "squared_return", target: "variance" }),
    });
    const result = await follow(job, `Evaluating ${first}`, state, signal);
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

  return { element: h("div", { class: "stack" }, controls, about, state), offer };
}
