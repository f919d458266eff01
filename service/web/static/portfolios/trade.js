// The risk after some trades, beside the risk now. Nothing is stored.

import { get } from "../shared/api.js";
import { button, field, fill, h, note } from "../shared/dom.js";
import { downloadsOf, footer } from "../shared/download.js";
import { days, level, money, signedMoney } from "../shared/format.js";
import { loaded, newNotices, noticeCells } from "../shared/states.js";
import { column, minor, numbers, table } from "../shared/table.js";

export function tradeView({ portfolio, path, risk, signal }) {
  const trades = new Map();
  const held = h("datalist", { id: "held" }, [...new Set(portfolio.positions.map(({ series }) => series))].map((value) => h("option", { value })));
  const series = h("input", { class: "short", list: held.id, required: true, autocomplete: "off", spellcheck: "false" });
  const amount = h("input", { class: "amount", type: "number", step: "any", required: true, placeholder: "-200000" });
  const list = h("div", { class: "row" });
  const outcome = h("div");

  function add(submission) {
    submission.preventDefault();
    const id = series.value.trim();
    trades.set(id, (trades.get(id) ?? 0) + amount.valueAsNumber);
    submission.target.reset();
    draw();
  }

  function draw() {
    const undo = (id) => () => trades.delete(id) && draw();
    fill(list, [...trades].map(([id, value]) => button(`${id} ${signedMoney(value)} ×`, undo(id), { class: "chip", "aria-label": `Remove the trade in ${id}` })));
    fill(outcome, trades.size ? loaded(compare) : note("A positive amount buys and a negative one sells, in any stored series. Nothing is stored."));
  }

  async function compare() {
    const query = { trades: [...trades].map((trade) => trade.join(":")).join(",") };
    const after = await get(`${path}/risk`, { query, signal });
    // A series that is new to the portfolio may move the last day, and both sides must share it.
    const before = after.as_of === risk.as_of ? risk : await get(`${path}/risk`, { query: { as_of: after.as_of }, signal });
    const lines = after.measures.map(({ days, level, ...amounts }, index) => {
      const changes = Object.entries(amounts).map(([name, amount]) => [name, amount - before.measures[index][name]]);
      return { days, level, after: amounts, change: Object.fromEntries(changes), ...noticeCells(after.notices) };
    });
    const about = { portfolio: portfolio.id, trades: query.trades, as_of: after.as_of, currency: after.currency };
    const change = (name) => ({ change }) => h("span", { class: change[name] > 0 ? "loss" : "gain" }, signedMoney(change[name]));
    const columns = [
      column("Horizon", (measure) => `${days(measure.days)}, ${level(measure.level)}`),
      numbers("VaR after", (measure) => h("strong", {}, money(measure.after.value_at_risk))),
      numbers("Change", change("value_at_risk")),
      numbers("ES after", (measure) => money(measure.after.expected_shortfall)),
      minor(numbers("Change", change("expected_shortfall"))),
    ];
    return h(
      "div",
      { class: "stack" },
      newNotices(after.notices, risk),
      table("Risk after the trades", columns, lines),
      footer(before !== risk && note(`Both as of ${after.as_of}.`), downloadsOf("after the trades", lines, about)),
    );
  }

  draw();
  return [h("form", { class: "row", onsubmit: add }, field("Series", series), field(`Amount, ${portfolio.currency}`, amount), h("button", {}, "Add trade"), held), list, outcome];
}
