// One portfolio. Each card loads, and fails, by itself.

import { find, get, url } from "../shared/api.js";
import { button, card, columns, facts, h, note, pageHeading } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { days, instant, level, money, plural } from "../shared/format.js";
import { empty, loaded, notices } from "../shared/states.js";
import { column, numbers, table } from "../shared/table.js";
import { contributionsView } from "./contributions.js";
import { correlationView } from "./correlation.js";
import { lossesView } from "./losses.js";
import { positionsForm } from "./positions.js";
import { stressView } from "./stress.js";
import { tradeView } from "./trade.js";

export async function portfolioPage({ parts: [id], signal }) {
  const path = url`v1/portfolios/${id}`;
  const portfolio = await find(path, { signal });
  if (!portfolio) return empty(`There is no portfolio ${id}`, h("a", { class: "button", href: "#/portfolios" }, "Go to the portfolios"));
  const editor = card("Positions", positionsForm({ portfolio, signal, saved: () => dispatchEvent(new HashChangeEvent("hashchange")) }), footer(downloads("positions", path)));
  const edit = () => {
    editor.scrollIntoView();
    editor.querySelector("textarea").focus();
  };
  const about = `${plural(portfolio.n_positions, "position")} in ${portfolio.currency}; version ${portfolio.version}, set ${instant(portfolio.updated_at)}.`;
  return [
    pageHeading(id, [portfolio.description && [portfolio.description, " · "], about], button("Change positions", edit)),
    loaded(() => cards({ portfolio, path, signal })),
    editor,
  ];
}

async function cards(state) {
  const risk = (state.risk = await get(`${state.path}/risk`, state));
  const lazy = (title, view) => card(title, loaded(() => view(state)));
  return [
    notices(risk.notices),
    summary(state),
    columns(card("Contributions", contributionsView(state)), h("div", { class: "pile" }, card("Risk", riskTable(state)), card("What if I trade…", tradeView(state)))),
    columns(lazy("Correlations", correlationView), card("Stress replay", stressView(state))),
    lazy("Losses against VaR", lossesView),
  ];
}

function summary({ portfolio: { positions, currency }, risk }) {
  const [first] = risk.measures;
  const total = (sign) => positions.reduce((sum, { value }) => sum + Math.max(0, sign * value), 0);
  const amount = (value) => [money(value), h("span", { class: "note" }, ` ${currency}`)];
  const terms = `${days(first.days)}, ${level(first.level)}`;
  const pairs = [
    ["Value at risk", amount(first.value_at_risk), terms],
    ["Expected shortfall", amount(first.expected_shortfall), terms],
    ["Net value", amount(total(1) - total(-1)), `${money(total(1))} long, ${money(total(-1))} short`],
    ["Data through", risk.as_of],
  ];
  return h("section", { class: "card summary", "aria-label": "Summary" }, facts(pairs));
}

const riskTable = ({ risk, path }) => [
  table(
    "Risk",
    [
      column("Horizon", (measure) => days(measure.days)),
      numbers("Level", (measure) => level(measure.level)),
      numbers("VaR", (measure) => h("strong", {}, money(measure.value_at_risk))),
      numbers("ES", (measure) => money(measure.expected_shortfall)),
      numbers("Volatility", (measure) => money(measure.volatility)),
    ],
    risk.measures,
  ),
  footer(note(`Losses in ${risk.currency}. Volatility is the standard deviation of the gain.`), downloads("risk by position", `${path}/risk`)),
];
