// The ordered matrix, with metadata strips above it and a cursor for mouse and keyboard.

import { h, svg } from "../dom.js";
import * as format from "../format.js";
import { INK, ramp, rampKey, STRESS } from "./colours.js";
import { box, chartWidth, drawing, legend, picture, pointerAt } from "./drawing.js";
import { extent } from "./scales.js";

const [LOWEST_P, WIDEST, STRIP, TREE_SHARE] = [1e-4, 680, 14, 0.13];
const STEPS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };
const SHARP = { "image-rendering": "pixelated" };

function painted(matrix, shareOf) {
  const colours = Array.from({ length: 256 }, (_, k) => [...ramp(k / 255), 255]);
  const image = new ImageData(matrix.length, matrix.length);
  let at = 0;
  for (const row of matrix) {
    for (const value of row) {
      image.data.set(
        value == null ? [221, 221, 221, 255] : colours[Math.round(255 * shareOf(value))],
        at,
      );
      at += 4;
    }
  }
  const canvas = h("canvas", { width: matrix.length, height: matrix.length });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

function stripOf(colours) {
  const canvas = h("canvas", { width: colours.length, height: 1 });
  const pen = canvas.getContext("2d");
  colours.forEach((colour, x) => {
    pen.fillStyle = colour;
    pen.fillRect(x, 0, 1, 1);
  });
  return canvas;
}

// To the right of the matrix, with each leaf at its row. A root spreads the low merges.
function treePath(tree, left, top, width, cell) {
  const tips = Array.from({ length: tree.length + 1 }, (_, row) => [left, top + cell * (row + 0.5)]);
  const forks = tree.map(([first, second, height]) => {
    const [upper, lower] = [tips[first], tips[second]];
    const x = left + width * Math.sqrt(height / (tree.at(-1)[2] || 1));
    tips.push([x, (upper[1] + lower[1]) / 2]);
    return `M${upper}H${x}V${lower[1]}H${lower[0]}`;
  });
  return svg("path", { class: "tree", d: forks.join(""), fill: "none", stroke: INK, "stroke-width": 0.8 });
}

// Each of `strips` has `labels` and their `style`. `point` and `pick` receive a row and a column.
export function heatmap({ measure, matrix, logarithmic, subgroups, tree, strips, point, pick }) {
  const width = chartWidth(WIDEST);
  const side = width * (1 - TREE_SHARE);
  const [size, cell] = [matrix.length, side / matrix.length];
  const lowest = logarithmic
    ? LOWEST_P
    : Math.min(extent(matrix.map((row) => extent(row)[0]))[0], 0.999);
  const shareOf = (value) =>
    logarithmic
      ? 1 - Math.log(Math.max(value, lowest)) / Math.log(lowest)
      : (value - lowest) / (1 - lowest);

  let top = 0;
  const above = strips.map(({ labels, style }) => {
    const key = legend(
      style.key.map((item) => ({ ...item, shape: 1 })),
      side,
      top,
    );
    const colours = labels.map((label) => style.of(label).colour);
    top = key.bottom + STRIP + 6;
    return [
      key.parts,
      picture(stripOf(colours), 0, key.bottom, side, STRIP, { class: "strip", ...SHARP }),
    ];
  });
  let start = 0;
  const outlines = subgroups.map((group) => {
    const [corner, length] = [start * cell, group.size * cell];
    start += group.size;
    return box(corner, top + corner, length, length, "none", { stroke: STRESS, "stroke-width": 2 });
  });
  const cursor = box(0, 0, cell, cell, "none", {
    class: "cursor",
    stroke: "#fff",
    "stroke-width": 2,
    visibility: "hidden",
  });
  const lowestText = `Different (${logarithmic ? "≤ " : ""}${format.number(lowest)})`;
  const scaleTitle = legend([{ text: `${measure}:`, isTitle: true }], width, top + side + 6);
  const scale = legend(rampKey(lowestText, "Alike (1)"), width, scaleTitle.bottom - 4);
  const chart = drawing(
    width,
    scale.bottom,
    {
      class: "map",
      "data-title": `Every pair of ${format.whole(size)} entries`,
      role: "application",
      tabindex: 0,
      "aria-label": "Similarity map. Arrow keys move between pairs, and Enter shows a pair's test.",
    },
    above,
    picture(painted(matrix, shareOf), 0, top, side, side, { class: "matrix", ...SHARP }),
    svg("g", { "pointer-events": "none" }, outlines, cursor),
    treePath(tree, side + 3, top, width - side - 5, cell),
    scaleTitle.parts,
    scale.parts,
  );

  let place = [0, 0];
  const move = (to) => {
    place = to.map((index) => Math.min(Math.max(Math.floor(index), 0), size - 1));
    const attributes = { y: top + place[0] * cell, x: place[1] * cell, visibility: "visible" };
    for (const [name, value] of Object.entries(attributes)) cursor.setAttribute(name, value);
    point(...place);
  };
  const follow = (event) => {
    const { x, y } = pointerAt(chart, event);
    move([(y - top) / cell, x / cell]);
  };
  // On its way to a pair's links, the pointer crosses other cells.
  let isPinned = false;
  const pin = () => {
    isPinned = true;
    pick(...place);
  };
  chart.addEventListener("pointermove", (event) => isPinned || follow(event));
  chart.addEventListener("click", (event) => {
    follow(event);
    pin();
  });
  chart.addEventListener("keydown", (event) => {
    if (event.key === "Enter") pin();
    if (!STEPS[event.key]) return;
    event.preventDefault();
    move(place.map((index, k) => index + STEPS[event.key][k] * (event.shiftKey ? 10 : 1)));
  });
  return chart;
}
