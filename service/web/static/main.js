// Shows the page that the address names after its "#".

import { bookPage } from "./book/page.js";
import { jobsPage } from "./jobs/page.js";
import { portfoliosPage } from "./portfolios/list.js";
import { portfolioPage } from "./portfolios/page.js";
import { evaluationPage } from "./reports/evaluation.js";
import { reportPage } from "./reports/page.js";
import { seriesPage } from "./series/page.js";
import { h } from "./shared/dom.js";
import { empty, loaded } from "./shared/states.js";
import { uploadPage } from "./upload/page.js";

// A page takes {parts, query, signal} and resolves to its content. The signal fires when it is left.
const PAGES = [
  [/^\/?$/, bookPage],
  [/^\/series\/([^/]+)$/, seriesPage],
  [/^\/portfolios$/, portfoliosPage],
  [/^\/portfolios\/([^/]+)$/, portfolioPage],
  [/^\/upload$/, uploadPage],
  [/^\/jobs$/, jobsPage],
  [/^\/evaluations\/(\w+)$/, evaluationPage],
  [/^\/(fits|evaluations)\/(\w+)\/report$/, reportPage],
  [/^/, () => empty("There is no such page", h("a", { href: "#/" }, "Go to the book"))],
];

const main = document.querySelector("main");
let visit = new AbortController();

function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const [path, search] = location.hash.slice(1).split("?");
  const [pattern, page] = PAGES.find(([candidate]) => candidate.test(path));
  for (const link of document.querySelectorAll("#top nav a")) {
    link.ariaCurrent = link.hash === `#/${path.split("/")[1] ?? ""}` ? "page" : null;
  }
  document.title = "Volcast";
  main.replaceChildren(
    loaded(async () => {
      const parts = path.match(pattern).slice(1).map(decodeURIComponent);
      const content = h("div", {}, await page({ parts, query: new URLSearchParams(search), signal }));
      const heading = content.querySelector("h1");
      if (heading && !signal.aborted) document.title = `${heading.textContent} · Volcast`;
      return content;
    }),
  );
}

addEventListener("hashchange", () => {
  show();
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
});
document.getElementById("skip").addEventListener("click", () => main.focus());
show();
