// Draws with Plotly, which is loaded by the first chart.

import { Problem } from "../shared/api.js";
import { fill, h } from "../shared/dom.js";
import { failure, loading } from "../shared/states.js";

// Plotly adds an inline style sheet for maps, which the policy forbids, unless this id is taken.
const MAP_STYLES = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";

let library = null;

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads tags in its labels. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A chart of volatilities by date, and `draw(traces, range)`, which fills it between two instants. */
export function volatilityChart(label, signal) {
  const canvas = h("div", { class: "canvas", role: "img", "aria-label": label });
  const element = h("div", { class: "chart" }, loading("Loading the chart…"));
  const resizing = new ResizeObserver(() => canvas.offsetWidth && Plotly.Plots.resize(canvas));
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    window.Plotly?.purge(canvas);
  });

  async function draw(traces, range) {
    try {
      await loadPlotly();
      // Plotly measures the page, so the caller must have had time to put the chart on it.
      await new Promise(requestAnimationFrame);
      signal.throwIfAborted();
      if (!canvas.parentNode) fill(element, canvas);
      await Plotly.react(canvas, traces, layout(range), { displayModeBar: false, showTips: false });
      resizing.observe(canvas);
    } catch (error) {
      fill(element, failure(error, () => draw(traces, range)));
    }
  }
  return { element, draw };
}

const layout = (range) => ({
  margin: { l: 50, r: 12, t: 8, b: 36 },
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
  showlegend: false,
  hovermode: "x",
  hoverlabel: { bgcolor: "white", bordercolor: colour("edge"), font: { color: colour("ink") } },
  xaxis: { type: "date", range, showgrid: false, linecolor: colour("edge"), hoverformat: "%Y-%m-%d" },
  yaxis: {
    tickformat: ".1~%",
    ticklabelstandoff: 6,
    rangemode: "tozero",
    gridcolor: colour("line"),
    zeroline: false,
    fixedrange: true,
  },
});

function loadPlotly() {
  library ??= new Promise((onload, reject) => {
    const onerror = () => {
      library = null;
      reject(new Problem({ title: "The chart did not load", detail: "Check that Volcast is running, then try again." }));
    };
    document.head.append(h("template", { id: MAP_STYLES }), h("script", { src: "static/plotly.js", onload, onerror }));
  });
  return library;
}
