// The systems on a brain, from above and from the side, with the connections that stand out.

import { svg } from "../dom.js";
import { BRAIN, STANDARD_NAMES } from "../served.js";
import { AMBER, CATEGORIES, DEEP_BLUE, DEEP_RED, GREY, INK, MUTED } from "./colours.js";
import { chartWidth, drawing, label, legend, line } from "./drawing.js";
import { figure } from "./figure.js";

const [WIDTH, HEIGHT, PER_MM, RADIUS, RING] = [560, 310, 1.5, 12, 17];
const SIDE_BY_SIDE = { above: [125, 138], side: [420, 170], width: WIDTH, height: HEIGHT };
const STACKED = { above: [150, 138], side: [172, 450], width: 300, height: 570 };
const [THINNEST, THICKEST] = [1.5, 6];

export function standardName(system) {
  const spelling = system.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
  return Object.hasOwn(STANDARD_NAMES, spelling) ? STANDARD_NAMES[spelling] : null;
}

// It places none unless most of the systems are standard ones.
function placedSystems(blocks) {
  const systems = [...new Set(blocks.flatMap(({ name }) => name.split(":")))].sort();
  const isOnly = (standard) => systems.filter((s) => standardName(s) === standard).length === 1;
  const placed = systems
    .filter((system) => standardName(system) && isOnly(standardName(system)))
    .map((system, k) => [system, { ...BRAIN.places[standardName(system)], colour: CATEGORIES[k] }]);
  return new Map(placed.length > Math.max(systems.length / 2, 2) ? placed : []);
}

// Each feature has a `name` and a signed `strength`, which is 0 unless it stands out, and may be
// `dotted`. `shown` completes "It draws the connections". The result's `light` takes a name.
export function brainFigure(features, shown, title = "Connections that stand out") {
  const blocks = features.filter(({ name }) => name.includes(":"));
  const placed = placedSystems(blocks);
  if (!placed.size) return { figure: null, light() {} };
  const standingOut = blocks.filter(({ strength }) => strength);
  const unplaced = ({ name }) => name.split(":").filter((system) => !placed.has(system));
  const drawn = standingOut.filter((block) => !unplaced(block).length);
  const leftOut = [...new Set(standingOut.flatMap(unplaced))].sort().join(", ");
  const items = [...placed].map(([system, { initials, colour }]) => ({
    text: `${initials}: ${system}`,
    colour,
    shape: 0,
  }));
  const remark = leftOut && `Some connections stand out and are not drawn: those of ${leftOut}.`;
  if (remark || !drawn.length)
    items.unshift({ text: remark || "No connection stands out.", isTitle: true });
  const layout = chartWidth() < 0.85 * WIDTH ? STACKED : SIDE_BY_SIDE;
  const key = legend(items, layout.width, layout.height);
  const chart = drawing(
    layout.width,
    key.bottom,
    {
      "aria-label": "The systems on a brain. The table lists their connections.",
      "data-title": title,
    },
    Object.keys(BRAIN.views).map((view) => oneView(view, layout[view], placed, drawn)),
    key.parts,
  );
  return {
    figure: figure("brain", chart, `${BRAIN.caption} It draws the connections ${shown}.`),
    light: (feature) => light(chart, feature.includes(":") ? feature.split(":") : null),
  };
}

function oneView(view, [left, top], placed, blocks) {
  const onPage = ([across, up]) => [left + PER_MM * across, top - PER_MM * up];
  const at = (point) => onPage(BRAIN.views[view].map((axis) => point[axis]));
  const disc = ([cx, cy], r, attributes) => svg("circle", { cx, cy, r, ...attributes });
  const strongest = Math.max(...blocks.map(({ strength }) => Math.abs(strength)));

  const connection = ({ name, strength, dotted }) => {
    const [first, second] = name.split(":");
    const [from, to] = [first, second].map((system) => at(placed.get(system).circle));
    const width = THINNEST + ((THICKEST - THINNEST) * Math.abs(strength)) / strongest;
    const style = {
      "data-block": name,
      stroke: strength > 0 ? DEEP_RED : DEEP_BLUE,
      "stroke-width": width,
      ...(strength < 0 && { "stroke-dasharray": `${2 * width} ${1.2 * width}` }),
      ...(dotted && { stroke: AMBER, "stroke-dasharray": `${width} ${0.8 * width}` }),
    };
    if (first === second) return disc(from, RING, { fill: "none", ...style });
    return line(...from, ...to, style.stroke, style);
  };
  const dots = ([system, { regions, colour }]) =>
    svg(
      "g",
      { "data-regions": system, fill: colour, opacity: 0.35 },
      regions.map((region) => disc(at(region), 2.6)),
    );
  const circle = ([system, { circle: place, colour, initials }]) => {
    const [x, y] = at(place);
    return svg(
      "g",
      { "data-system": system },
      disc([x, y], RADIUS, { fill: "#fff", stroke: colour, "stroke-width": 2 }),
      label(x, y + 4, "middle", initials, { "font-size": 11, fill: INK }),
    );
  };
  const titleAt = top > HEIGHT ? HEIGHT + 14 : 14;
  const points = BRAIN.outlines[view].map(onPage).join(" ");
  return [
    label(view === "side" ? left - 25 : left, titleAt, "middle", BRAIN.titles[view], { fill: MUTED }),
    svg("polygon", { points, fill: "#fafafa", stroke: GREY }),
    [...placed].map(dots),
    blocks.map(connection),
    [...placed].map(circle),
  ];
}

// Lit circles are dark, so that they also show without colour.
function light(chart, systems) {
  for (const dots of chart.querySelectorAll("[data-regions]")) {
    const whenChosen = systems?.includes(dots.dataset.regions) ? 1 : 0.15;
    dots.setAttribute("opacity", systems ? whenChosen : 0.35);
  }
  for (const circle of chart.querySelectorAll("[data-system]")) {
    const isLit = Boolean(systems?.includes(circle.dataset.system));
    circle.classList.toggle("lit", isLit);
    circle.querySelector("circle").setAttribute("fill", isLit ? INK : "#fff");
    circle.querySelector("text").setAttribute("fill", isLit ? "#fff" : INK);
  }
}
