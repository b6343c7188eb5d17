// A scatter plot on a canvas, which stays quick with 100,000 points.

import { h } from "../dom.js";
import { drawMark, extent, linear, styles } from "./scales.js";

const MARGIN = { left: 62, right: 12, top: 8, bottom: 44 };

export function scatter({ xs, ys, labels, titles, by, pick }) {
  const style = styles(labels, by);
  const marks = labels.map(style.of);
  const canvas = h("canvas", {
    class: "scatter",
    role: "img",
    "aria-label": `${titles[1]} against ${titles[0]}. The table below lists the entries.`,
  });
  let x, y;

  function drawAxes(pen, width, height) {
    Object.assign(pen, {
      font: "12px system-ui, sans-serif",
      fillStyle: "#566472",
      strokeStyle: "#e8edf1",
      textAlign: "center",
    });
    for (const tick of x.ticks) {
      pen.strokeRect(x(tick), MARGIN.top, 0, height - MARGIN.top - MARGIN.bottom);
      pen.fillText(tick, x(tick), height - MARGIN.bottom + 16);
    }
    pen.fillText(titles[0], (width + MARGIN.left) / 2, height - 6);
    pen.save();
    pen.rotate(-Math.PI / 2);
    pen.fillText(titles[1], -(height - MARGIN.bottom) / 2, 13);
    pen.restore();
    pen.textAlign = "right";
    for (const tick of y.ticks) {
      pen.strokeRect(MARGIN.left, y(tick), width - MARGIN.left - MARGIN.right, 0);
      pen.fillText(tick, MARGIN.left - 6, y(tick) + 4);
    }
  }

  function draw() {
    const { clientWidth: width, clientHeight: height } = canvas;
    if (!width) return;
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    x = linear(extent(xs), MARGIN.left, width - MARGIN.right, 8);
    y = linear(extent(ys), height - MARGIN.bottom, MARGIN.top, 6);
    drawAxes(pen, width, height);
    const crowded = xs.length > 3000;
    pen.globalAlpha = crowded ? 0.5 : 0.8;
    // In a scattered order, so that the site stored last does not paint over the others.
    for (let step = 0; step < xs.length; step += 1) {
      const k = (step * 1000003) % xs.length;
      pen.fillStyle = marks[k].colour;
      if (crowded) pen.fillRect(x(xs[k]) - 1.5, y(ys[k]) - 1.5, 3, 3);
      else drawMark(pen, x(xs[k]), y(ys[k]), 4, marks[k].shape);
    }
  }

  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    const gap = (k) => Math.hypot(x(xs[k]) - offsetX, y(ys[k]) - offsetY);
    const nearest = xs.reduce((best, _, k) => (gap(k) < gap(best) ? k : best), 0);
    if (gap(nearest) < 20) pick(nearest);
  });
  new ResizeObserver(draw).observe(canvas);
  return [style.legend, canvas];
}
