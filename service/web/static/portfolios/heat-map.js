// A matrix of correlations as a picture with one pixel a cell. Plotly's would need inline styles.

import { fill, h } from "../shared/dom.js";
import { fixed } from "../shared/format.js";
import { colour } from "../shared/plot.js";

export const MOST_NAMED = 30;
const MOST_NUMBERED = 10;
// Cells let the card show through, so that they suit both schemes and figures stay legible on them.
const [NUMBERED_OPACITY, OPACITY] = [0.7, 1];

export function heatMap(names, matrix) {
  const size = names.length;
  const numbered = size <= MOST_NUMBERED;
  const least = matrix.flat().filter(Number.isFinite).reduce((a, b) => Math.min(a, b), 1);
  // In a crash all correlations are high, and the full scale would show one flat colour.
  const floor = numbered || least < 0 ? -1 : Math.min(0.9, Math.floor(10 * least) / 10);
  const blank = Math.max(0, floor);
  const opacity = numbered ? NUMBERED_OPACITY : OPACITY;

  const readout = h("span", { class: "readout" });
  function point({ offsetX, offsetY }) {
    const [i, j] = [offsetY / canvas.offsetHeight, offsetX / canvas.offsetWidth].map((share) => Math.max(0, Math.min(size - 1, Math.floor(share * size))));
    fill(readout, `${names[i]} and ${names[j]}: `, h("strong", {}, figure(matrix[i][j])));
  }
  const canvas = h("canvas", { width: size, height: size, role: "img", "aria-label": "Correlations of the members", onpointermove: point, onpointerdown: point });
  const pen = canvas.getContext("2d");
  const [together, apart] = [colour("stressed").toJSON(), colour("calm").toJSON()];
  matrix.forEach((row, i) =>
    row.forEach((value, j) => {
      pen.fillStyle = value < 0 ? apart : together;
      pen.globalAlpha = opacity * Math.min(1, (Math.abs(value) - blank) / (1 - blank) || 0);
      pen.fillRect(j, i, 1, 1);
    }),
  );

  const labels = (kind) => size <= MOST_NAMED && h("div", { class: kind }, names.map((name) => h("span", { title: name }, name)));
  const figures = numbered && h("div", { class: "figures" }, matrix.flat().map((value) => h("span", {}, figure(value))));
  const scale = h("span", { class: floor < 0 ? "scale signed" : "scale", style: { opacity } });
  return [
    h("div", { class: numbered ? "heat-map numbered" : "heat-map", style: { "--size": size } }, labels("down"), canvas, figures, labels("across")),
    h("div", { class: "spread note" }, h("span", {}, fixed(floor, 1), scale, "1.0"), readout),
  ];
}

const figure = (value) => fixed(Number.isFinite(value) ? value : null, 2);
