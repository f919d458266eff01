// Each day's loss against the VaR of the day before: as it was issued, and in a backtest.

import { get, getAll, post, url } from "../shared/api.js";
import { button, facts, fill, h, note, segments } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { follow } from "../shared/follow.js";
import { count, fixed, instant, level, money } from "../shared/format.js";
import { chart, colour, legendOf } from "../shared/plot.js";
import { failure, loaded, loading, notices } from "../shared/states.js";

const LEVEL = 0.99;
const SOURCES = [["issued", "As issued"], ["backtest", "Backtest"]];
const MODELS = [["default", "Volcast"], ["historical", "Historical"], ["riskmetrics", "RiskMetrics"]];
// A record of fewer days says less than a backtest.
const TELLING_DAYS = 20;
const DAY_MS = 86400e3;

export async function lossesView(state) {
  const { path, portfolio, signal } = state;
  const [record, { items: backtests }] = await Promise.all([getAll(`${path}/track-record`, { signal }), get(`${path}/evaluations`, { query: { limit: 1 }, signal })]);
  const issued = record.items
    .filter((item) => item.scored && item.currency === portfolio.currency)
    .flatMap(({ as_of: origin, measures }) => measures.filter((measure) => measure.days === 1 && measure.level === LEVEL).map((measure) => ({ ...measure, origin })));
  let backtest = backtests[0]?.id;
  const [choice, progress, shown] = [h("div"), h("div"), h("div")];
  const start = button("Run a backtest", run);

  function show(source) {
    fill(shown, loaded(async () => h("div", { class: "stack" }, source === "issued" ? issuedView(issued, state) : await backtestView(backtest, state))));
  }

  function open(source) {
    fill(choice, segments("Source", SOURCES, source, show));
    show(source);
  }

  async function run() {
    start.disabled = true;
    fill(progress, loading("Sending…"));
    try {
      const result = await follow(await post(`${path}/evaluations`, { horizons: [1, 10], risk_levels: [LEVEL] }), "Backtesting", progress, signal);
      if (result) {
        backtest = result.split("/").at(-1);
        open("backtest");
      }
    } catch (error) {
      fill(progress, failure(error));
    }
    start.disabled = false;
  }

  open(backtest && issued.length < TELLING_DAYS ? "backtest" : "issued");
  return [h("div", { class: "spread" }, choice, start), progress, shown];
}

function issuedView(rows, state) {
  if (rows.length === 0) return note("Nothing has been issued yet. Each nightly run issues the day's VaR; until there is a record, a backtest shows how these positions would have fared.");
  return [
    lossChart(rows, state),
    footer(note("What the nightly runs issued, and the loss that followed on the positions of that day."), downloads("track record", `${state.path}/track-record`)),
  ];
}

async function backtestView(id, state) {
  if (!id) return note("There is no backtest yet. It replays today's positions, held at constant value, and compares Volcast's VaR with two common rules.");
  const path = url`v1/evaluations/${id}`;
  const evaluation = await get(path, state);
  const plotted = h("div");
  const ofModel = async (model) => {
    const { items } = await getAll(`${path}/risk`, { query: { model, horizon: 1 }, signal: state.signal });
    return lossChart(items.filter((row) => row.level === LEVEL), state);
  };
  const show = (model) => fill(plotted, loaded(() => ofModel(model)));
  show(MODELS[0][0]);
  const outdated = new Date(evaluation.created_at) < new Date(state.portfolio.updated_at);
  return [
    outdated && h("p", { class: "notice warning" }, "The portfolio has changed since this backtest. Run it again for today's positions."),
    notices(evaluation.notices),
    segments("Model", MODELS, MODELS[0][0], show),
    plotted,
    footer(
      note(`Made ${instant(evaluation.created_at)}. `, h("a", { href: url`#/evaluations/${id}` }, "Scores"), " · ", h("a", { href: url`#/evaluations/${id}/report` }, "Report")),
      downloads("backtest", `${path}/risk`),
    ),
  ];
}

/** Rows are {origin, value_at_risk, loss}. The loss is null until its day is in. */
function lossChart(rows, { portfolio, signal }) {
  if (rows.length === 0) return note(`It has no one-day VaR at ${level(LEVEL)}.`);
  const known = rows.filter((row) => row.loss !== null);
  const breaches = known.filter((row) => row.loss > row.value_at_risk);
  const points = (list, name) => ({ x: list.map((row) => row.origin), y: list.map((row) => row[name]), text: list.map((row) => money(row[name])) });
  const few = rows.length < TELLING_DAYS;
  const { element, draw } = chart("Losses against VaR", signal);
  const [first, last] = [rows[0], rows.at(-1)].map((row) => Date.parse(row.origin));
  const margin = Math.max(DAY_MS, (last - first) / 100);
  draw(
    [
      { ...points(known, "loss"), mode: "markers", marker: { color: colour("unknown"), size: few ? 7 : 3 }, hovertemplate: "next day's loss %{text}<extra></extra>" },
      { ...points(rows, "value_at_risk"), mode: few ? "lines+markers" : "lines", line: { color: colour("accent"), width: 1.5 }, hovertemplate: "VaR %{text}<extra></extra>" },
      { ...points(breaches, "loss"), name: "breaches", mode: "markers", marker: { color: colour("stressed"), size: 8 }, hoverinfo: "skip" },
    ],
    { xaxis: { range: [first - margin, last + margin], ...(few && { tickformat: "%b %-d", dtick: DAY_MS * Math.ceil((last - first + 1) / DAY_MS / 5) }) }, yaxis: { tickformat: "~s", zeroline: true, zerolinecolor: colour("edge") } },
  );
  element.classList.add("tall");
  return h(
    "div",
    { class: "stack" },
    facts([["Days scored", count(known.length)], ["Breaches", count(breaches.length)], ["Expected", fixed(known.length * (1 - LEVEL), 1)]]),
    element,
    legendOf([[`VaR, 1 day, ${level(LEVEL)}, in ${portfolio.currency}`, "accent"], ["The next day's loss; a gain is negative", "unknown", "dot"], ["Breach", "stressed", "dot"]]),
  );
}
