import { url } from "./api.js";
import { h } from "./dom.js";

/** What a job or a result is about: a series or a portfolio. */
export const subjectOf = ({ series, portfolio }) =>
  portfolio ? { id: portfolio, noun: "Portfolio", href: url`#/portfolios/${portfolio}` } : { id: series, noun: "Series", href: url`#/series/${series}` };

export function subjectLink(owner, key) {
  const { id, href } = subjectOf(owner);
  return [h("a", { href, "data-key": key }, id), owner.portfolio && h("span", { class: "note" }, " portfolio")];
}
