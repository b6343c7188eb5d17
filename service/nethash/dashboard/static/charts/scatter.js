// A scatter plot that names its points, for mouse and keyboard, and stays quick with 100,000.

import { fill, h, svg } from "../dom.js";
import { INK } from "./colours.js";
import {
  axis,
  BOLDNESS,
  box,
  drawing,
  label,
  legend,
  LINE,
  line,
  mark,
  picture,
  pointerAt,
  shortened,
  textWidth,
  tickLabel,
} from "./drawing.js";
import { extent, linear } from "./scales.js";

const [LEFT, PLOT_HEIGHT, CROWDED, NEAR] = [58, 330, 3000, 20];
const [RING, GAP] = [7, 12];
const HALO = { stroke: "#fff", "stroke-width": 4, "paint-order": "stroke", "font-weight": 600 };
// Each arrow key steps to the next point along an axis.
const STEPS = { ArrowRight: [0, 1], ArrowLeft: [0, -1], ArrowUp: [1, -1], ArrowDown: [1, 1] };
const STAR = "M0,-11L3,-4 10.5,-3.5 5,1.5 6.5,9 0,5 -6.5,9 -5,1.5 -10.5,-3.5 -3,-4z";

function marks(places, looks, width, height) {
  // In a scattered order, so that the site stored last does not paint over the others.
  const order = places.map((_, step) => (step * 1000003) % places.length);
  if (places.length <= CROWDED) {
    const radius = places.length > 300 ? 2.8 : 4;
    return svg(
      "g",
      { "fill-opacity": 0.8 },
      order.map((k) => mark(...places[k], radius, looks[k])),
    );
  }
  const canvas = h("canvas", { width: 3 * width, height: 3 * height });
  const pen = Object.assign(canvas.getContext("2d"), { globalAlpha: 0.5 });
  for (const k of order) {
    pen.fillStyle = looks[k].colour;
    pen.fillRect(3 * places[k][0] - 4, 3 * places[k][1] - 4, 8, 8);
  }
  return picture(canvas, 0, 0, width, height);
}

const emphasis = ([x, y], isSubject) =>
  isSubject
    ? svg("path", { d: STAR, transform: `translate(${x} ${y})`, fill: "#f0e442", stroke: INK })
    : svg("circle", { cx: x, cy: y, r: RING, fill: "none", stroke: INK, "stroke-width": 1.5 });

const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 && Math.abs(a.y - b.y) < (a.height + b.height) / 2;

// Where a point's name could stand within the plot: right, left, above or below. Each is a centre.
function roomsForName([x, y], name, chartWidth) {
  const text = shortened(name, chartWidth * 0.33);
  const [width, height] = [BOLDNESS * textWidth(text), LINE + 2];
  const aside = GAP + width / 2;
  return [[aside, 0], [-aside, 0], [0, -GAP - 4], [0, GAP + 4]]
    .map(([across, down]) => ({ text, x: x + across, y: y + down, width, height }))
    .filter((room) => room.x - width / 2 > LEFT && room.x + width / 2 < chartWidth);
}

const nameIn = ({ text, x, y }) => label(x, y + 4, "middle", text, HALO);

// A name that would cover another name, or a ring, is left out. Pointing still shows it.
function callouts(named, width, top, bottom) {
  const taken = named.map(({ place: [x, y] }) => ({ x, y, width: 2 * RING, height: 2 * RING }));
  const isFree = (room) =>
    room.y > top - RING && room.y < bottom && !taken.some((other) => overlap(room, other));
  const names = named.map(({ place, text }) => {
    const room = roomsForName(place, text, width).find(isFree);
    if (room) taken.push(room);
    return room && nameIn(room);
  });
  const emphases = named.map(({ place, isSubject }) => emphasis(place, isSubject));
  return svg("g", { class: "callouts" }, emphases, names);
}

// `named` lists { x, y, text, isSubject }. `point` and `pick` receive a point's position.
export function scatter({ xs, ys, labels, style, titles, named, width, nameOf, point, pick }) {
  const key = legend(style.key, width);
  const [top, bottom, right] = [key.bottom + 4, key.bottom + PLOT_HEIGHT, width - 16];
  const x = linear(extent([...extent(xs), ...named.map((p) => p.x)]), LEFT, right, width / 90);
  const y = linear(extent([...extent(ys), ...named.map((p) => p.y)]), bottom, top, 6);
  const places = xs.map((value, k) => [x(value), y(ys[k])]);
  const cursor = svg("g", { class: "cursor" });
  const chart = drawing(
    width,
    bottom + 44,
    {
      class: "scatter",
      "data-title": `${titles[1]} against ${titles[0]}`,
      role: "application",
      tabindex: 0,
      "aria-label": `${titles[1]} against ${titles[0]}. Arrow keys move between networks, and Enter shows one.`,
    },
    key.parts,
    y.ticks.map((tick) => [
      line(LEFT, y(tick), right, y(tick), "#e8edf1"),
      tickLabel(LEFT - 6, y(tick) + 4, "end", tick),
    ]),
    label(-(top + bottom) / 2, 12, "middle", titles[1], { transform: "rotate(-90)" }),
    axis(x, bottom, LEFT, right, titles[0]),
    marks(places, labels.map(style.of), width, bottom),
    callouts(named.map((p) => ({ ...p, place: [x(p.x), y(p.y)] })), width, top, bottom),
    cursor,
  );

  let current = null;
  const moveTo = (k) => {
    if (k === current) return;
    current = k;
    if (k === null) return fill(cursor);
    const [room] = roomsForName(places[k], nameOf(k), width);
    const cover = box(room.x - room.width / 2, room.y - room.height / 2, room.width, room.height, "#fff");
    fill(cursor, emphasis(places[k]), cover, nameIn(room));
  };
  const follow = (event) => {
    const at = pointerAt(chart, event);
    const gap = (k) => Math.hypot(places[k][0] - at.x, places[k][1] - at.y);
    const nearest = places.reduce((best, _, k) => (gap(k) < gap(best) ? k : best), 0);
    moveTo(gap(nearest) < NEAR ? nearest : null);
  };
  const orders = [];
  const step = ([along, direction], far) => {
    orders[along] ??= [...places.keys()].sort((a, b) => places[a][along] - places[b][along]);
    const order = orders[along];
    const next = current === null ? 0 : order.indexOf(current) + direction * (far ? 10 : 1);
    moveTo(order[Math.min(Math.max(next, 0), order.length - 1)]);
    point(current);
  };
  chart.addEventListener("pointermove", follow);
  chart.addEventListener("click", (event) => {
    follow(event);
    if (current !== null) pick(current);
  });
  chart.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && current !== null) pick(current);
    if (!STEPS[event.key]) return;
    event.preventDefault();
    step(STEPS[event.key], event.shiftKey);
  });
  return chart;
}
