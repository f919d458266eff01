// Each position's part of a risk figure, as bars.

import { url } from "../shared/api.js";
import { button, fill, h, note, select } from "../shared/dom.js";
import { downloadsOf, footer } from "../shared/download.js";
import { count, days, level, money, percent } from "../shared/format.js";
import { column, minor, numbers, table } from "../shared/table.js";

const FIRST_ROWS = 12;
const FIGURES = { value_at_risk: "VaR", expected_shortfall: "ES" };

/** The positions with their `part` of a measure's figure, the largest in size first. */
export function partsOf({ portfolio, risk }, measure, figure) {
  return risk.contributions
    .filter((part) => part.days === measure.days && part.level === measure.level)
    .map((part, index) => ({ series: part.series, value: portfolio.positions[index]?.value, part: part[figure] }))
    .sort((a, b) => Math.abs(b.part) - Math.abs(a.part));
}

export function contributionsView(state) {
  const choices = state.risk.measures.flatMap((measure) => Object.keys(FIGURES).map((figure) => [measure, figure]));
  const labels = choices.map(([measure, figure], index) => [index, `${FIGURES[figure]}, ${days(measure.days)}, ${level(measure.level)}`]);
  const menu = select(labels, 0, { "aria-label": "Contributions to", onchange: draw });
  const bars = h("div", { class: "long-list tall" });
  const more = button("", toggle, { class: "quiet" });
  let all = false;

  function toggle() {
    all = !all;
    draw();
  }

  function draw() {
    const [measure, figure] = choices[menu.value];
    const parts = partsOf(state, measure, figure);
    more.hidden = parts.length <= FIRST_ROWS + 1;
    more.textContent = all ? "Show the largest" : `Show all ${count(parts.length)}`;
    const rest = all || more.hidden ? [] : parts.splice(FIRST_ROWS);
    const sum = (name) => rest.reduce((total, row) => total + row[name], 0);
    parts.sort((a, b) => b.part - a.part);
    if (rest.length) parts.push({ others: rest.length, value: sum("value"), part: sum("part") });
    fill(bars, barTable(parts, measure[figure], FIGURES[figure]));
  }

  function lines() {
    const [measure, figure] = choices[menu.value];
    const line = ({ series, value, part }) => ({ series, value, days: measure.days, level: measure.level, [figure]: part, share: part / measure[figure] });
    return partsOf(state, measure, figure).map(line);
  }

  const about = { portfolio: state.portfolio.id, as_of: state.risk.as_of, currency: state.risk.currency };
  draw();
  return [
    h("div", { class: "spread" }, menu, more),
    bars,
    footer(note("The parts sum to the total. A negative one is a hedge."), downloadsOf("contributions", lines, about)),
  ];
}

function barTable(rows, total, name) {
  // The bar of all the others could dwarf each one's, so they have none.
  const own = rows.filter((row) => !row.others).map((row) => row.part);
  const [least, most] = [Math.min(0, ...own), Math.max(0, ...own)];
  const share = (amount) => `${(100 * amount) / (most - least || 1)}%`;
  const bar = ({ part, others }) =>
    !others && h("div", { class: `bar ${part < 0 ? "calm" : "stressed"}`, style: { "margin-left": share(Math.min(0, part) - least), width: share(Math.abs(part)) } });
  return table(
    "Contributions",
    [
      column("Series", ({ series, others }) => (others ? `${count(others)} others` : h("a", { class: "name", href: url`#/series/${series}` }, series))),
      numbers("Position", (row) => money(row.value)),
      { title: h("span", { class: "unseen" }, "Bar"), cell: bar, kind: "bars" },
      numbers(name, (row) => money(row.part)),
      minor(numbers("Share", (row) => percent(total ? row.part / total : null, 0))),
    ],
    rows,
  );
}
