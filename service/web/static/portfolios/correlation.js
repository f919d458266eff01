// The members' forecast correlations, as a heat map.

import { get } from "../shared/api.js";
import { fill, h, note, segments } from "../shared/dom.js";
import { downloads, downloadsOfGrid, footer } from "../shared/download.js";
import { count, fixed } from "../shared/format.js";
import { loaded, newNotices } from "../shared/states.js";
import { partsOf } from "./contributions.js";
import { heatMap, MOST_NAMED } from "./heat-map.js";

const MOST_DRAWN = 500;
// Proxies commonly refuse a request line of more than 8 KB.
const LONGEST_LIST = 7000;

export function correlationView(state) {
  const { portfolio, risk } = state;
  const byRisk = partsOf(state, risk.measures[0], "value_at_risk").map(({ series }) => series);
  const members = [...new Set([...byRisk, ...portfolio.positions.map(({ fx }) => fx).filter(Boolean)])];
  if (members.length < 2) return note("Correlations need two series or more.");
  let length = 0;
  const most = members.slice(0, MOST_DRAWN).filter((id) => (length += encodeURIComponent(`${id},`).length) < LONGEST_LIST).length;
  const map = h("div");
  const show = (size) => fill(map, loaded(() => correlationsOf(members.slice(0, size), state)));
  const sizes = [MOST_NAMED, most].map((size) => [size, size < members.length ? `The ${size} with most risk` : `All ${count(size)}`]);
  show(MOST_NAMED);
  return [most > MOST_NAMED && segments("Members", sizes, MOST_NAMED, show), map];
}

async function correlationsOf(members, { risk, signal }) {
  const query = { series: members.join(","), as_of: risk.as_of };
  const { series, covariance, notices } = await get("v1/covariance", { query, signal });
  // A series that does not move has no correlation, and its cells stay empty.
  const correlation = covariance.map((row, i) => row.map((value, j) => value / Math.sqrt(covariance[i][i] * covariance[j][j])));
  const order = alikeTogether(correlation);
  const names = order.map((index) => series[index]);
  const ordered = order.map((i) => order.map((j) => correlation[i][j]));
  const pairs = ordered.flatMap((row, index) => row.slice(0, index)).filter(Number.isFinite);
  const mean = pairs.length ? pairs.reduce((sum, value) => sum + value) / pairs.length : null;
  return h(
    "div",
    { class: "stack" },
    newNotices(notices, risk),
    heatMap(names, ordered),
    footer(
      note(`Of the next day's returns; ${fixed(mean, 2)} on average. Series that move alike stand together.`),
      downloadsOfGrid("correlations", risk.portfolio, () => ({ header: ["series", ...names], rows: ordered.map((row, index) => [names[index], ...row]) })),
      downloads("covariances", "v1/covariance", query),
    ),
  );
}

/** An order in which each series is the one most correlated with those just before it. */
function alikeTogether(correlation) {
  let pull = correlation.map((row) => row.reduce((sum, value) => sum + (value || 0), 0) / row.length);
  const left = new Set(correlation.keys());
  return correlation.map(() => {
    const next = [...left].reduce((best, index) => (pull[index] > pull[best] ? index : best));
    left.delete(next);
    pull = pull.map((value, index) => 0.7 * value + (correlation[next][index] || 0));
    return next;
  });
}
