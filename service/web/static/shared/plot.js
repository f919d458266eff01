// Draws with Plotly, which is loaded by the first chart.

import { Problem } from "./api.js";
import { fill, h } from "./dom.js";
import { failure, loading } from "./states.js";

// Plotly adds an inline style sheet for maps, which the policy forbids, unless this id is taken.
const MAP_STYLES = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";

let library = null;
const darkScheme = matchMedia("(prefers-color-scheme: dark)");

/** A colour of the style sheet. It is looked up at each drawing, so that it follows the scheme. */
export const colour = (name) => ({ toJSON: () => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim() });

/** The key to a chart, from [label, colour's name, shape]. Unlike Plotly's, it wraps as text does. */
export const legendOf = (entries) =>
  h("ul", { class: "key" }, entries.map(([label, tone, shape = "solid"]) => h("li", { class: shape, style: { "--tone": `var(--${tone})` } }, label)));

/** Plotly reads tags in its labels. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** A chart, and `draw(traces, changes)`. Unless the changes to its layout say otherwise, it shows percent by date. */
export function chart(label, signal) {
  const canvas = h("div", { class: "canvas", role: "img", "aria-label": label });
  const element = h("div", { class: "chart" }, loading("Loading the chart…"));
  const resizing = new ResizeObserver(() => canvas.offsetWidth && Plotly.Plots.resize(canvas));
  let redraw;
  darkScheme.addEventListener("change", () => canvas.isConnected && redraw(), { signal });
  signal.addEventListener("abort", () => {
    resizing.disconnect();
    window.Plotly?.purge(canvas);
  });

  async function draw(traces, changes = {}) {
    redraw = () => draw(traces, changes);
    try {
      await loadPlotly();
      // Plotly measures the page, so the caller must have had time to put the chart on it.
      await new Promise(requestAnimationFrame);
      signal.throwIfAborted();
      if (!canvas.parentNode) fill(element, canvas);
      const coloured = JSON.parse(JSON.stringify([traces, layout(changes)]));
      await Plotly.react(canvas, ...coloured, { displayModeBar: false, showTips: false });
      resizing.observe(canvas);
    } catch (error) {
      fill(element, failure(error, redraw));
    }
  }
  return { element, draw };
}

const layout = ({ margin, xaxis, yaxis, ...others }) => ({
  margin: { l: 50, r: 12, t: 8, b: 36, ...margin },
  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
  paper_bgcolor: colour("card"),
  plot_bgcolor: colour("card"),
  showlegend: false,
  hovermode: "x",
  hoverlabel: { bgcolor: colour("card"), bordercolor: colour("edge"), font: { color: colour("ink") } },
  xaxis: { type: "date", showgrid: false, zeroline: false, linecolor: colour("edge"), hoverformat: "%Y-%m-%d", ...xaxis },
  yaxis: {
    tickformat: ".1~%",
    ticklabelstandoff: 6,
    rangemode: "tozero",
    gridcolor: colour("line"),
    zeroline: false,
    fixedrange: true,
    automargin: true,
    ...yaxis,
  },
  ...others,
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
