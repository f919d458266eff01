// Today's positions on the returns of a past span.

import { get } from "../shared/api.js";
import { button, facts, field, fill, h, note } from "../shared/dom.js";
import { downloads, footer } from "../shared/download.js";
import { days, level, money } from "../shared/format.js";
import { loaded, newNotices } from "../shared/states.js";
import { column, numbers, table } from "../shared/table.js";

export function stressView({ path, risk, signal }) {
  const [start, end] = [h("input", { type: "date" }), h("input", { type: "date" })];
  const outcome = h("div");

  async function replay(query) {
    const stress = await get(`${path}/stress`, { query, signal });
    [start.value, end.value] = [stress.start, stress.end];
    const terms = `${days(stress.horizon)}, ${level(stress.level)}`;
    const worst = Math.max(...stress.worst_days.map((day) => day.loss));
    const bar = ({ loss }) => loss > 0 && h("div", { class: "bar stressed", style: { width: `${(100 * loss) / worst}%` } });
    const columns = [column("Worst days", (day) => day.date), { title: h("span", { class: "unseen" }, "Bar"), cell: bar, kind: "bars" }, numbers("Loss", (day) => money(day.loss))];
    return h(
      "div",
      { class: "stack" },
      newNotices(stress.notices, risk),
      facts([
        ["Stressed VaR", money(stress.value_at_risk), terms],
        ["Stressed ES", money(stress.expected_shortfall), terms],
        [stress.total_loss < 0 ? "Total gain" : "Total loss", money(Math.abs(stress.total_loss)), "held throughout"],
      ]),
      h("div", { class: "dense" }, table("Worst days", columns, stress.worst_days)),
      footer(
        note(`Today's positions on that span's returns, in ${stress.currency}.`, !query.start && !query.end && " It is the 250 days with the largest ES."),
        downloads("replay", `${path}/stress`, query),
      ),
    );
  }

  const show = (query) => fill(outcome, loaded(() => replay(query)));
  function submit(submission) {
    submission.preventDefault();
    show({ start: start.value, end: end.value });
  }

  show({});
  return [h("form", { class: "row", onsubmit: submit }, field("From", start), field("To", end), h("button", {}, "Replay"), button("Find the worst", () => show({}))), outcome];
}
