// System-by-system pictures: a subject's centiles, a pair, and two cohorts' differences.

import { svg } from "../dom.js";
import * as format from "../format.js";
import * as colours from "./colours.js";
import {
  box,
  chartWidth,
  drawing,
  label,
  legend,
  marginFor,
  shortened,
  textWidth,
} from "./drawing.js";

const [LONGEST_NAME, OVERALL] = [150, "Whole network"];
const CENTILE_BANDS = Object.entries(colours.CENTILE_BANDS).map(([text, colour], k) => ({
  below: colours.CENTILE_EDGES[k] ?? Infinity,
  text: text.replace(" to ", "–"),
  colour,
}));
const differenceBands = (less, more) => [
  { text: `${less}, q < 0.01`, colour: colours.DEEP_BLUE },
  { text: `${less}, q < 0.05`, colour: colours.BLUE },
  { text: "no evidence", colour: colours.NEUTRAL },
  { text: `${more}, q < 0.05`, colour: colours.RED },
  { text: `${more}, q < 0.01`, colour: colours.DEEP_RED },
];

export function pressCell(chart, name) {
  for (const cell of chart.querySelectorAll("[data-feature]"))
    cell.setAttribute("aria-pressed", cell.dataset.feature === name);
}

// `pick`, if there is one, receives the name of the cell that is chosen.
export function centileBlocks(features, pick) {
  const cells = Object.entries(features).map(([name, { centile }]) => ({
    name,
    colour: CENTILE_BANDS.find(({ below }) => centile < below).colour,
    lines: [format.centile(centile)],
    spoken: `${format.feature(name)}: centile ${format.centile(centile)}`,
    pick: pick && (() => pick(name)),
  }));
  const key = [{ text: "Centile:", isTitle: true }, ...CENTILE_BANDS];
  return blocks(cells, key, {
    role: pick ? "group" : "img",
    "data-title": "One network's centile in each feature",
    "aria-label": "Centiles, system by system. The table lists them.",
  });
}

// Each test has a `name`, a `difference` and a `qvalue`. `pick` receives a name.
export function differenceBlocks(tests, title, pick, scale) {
  const bands =
    scale === "absolute" ? differenceBands("weaker", "stronger") : differenceBands("lower", "higher");
  const cells = tests.map(({ name, difference, qvalue }) => ({
    name,
    colour:
      bands[2 + Math.sign(difference) * ((qvalue < 0.05) + (qvalue < 0.01))].colour,
    lines: [
      format.signed(difference, 3),
      qvalue < 0.001 ? "q<.001" : `q=${qvalue.toFixed(3).replace(/^0/, "")}`,
    ],
    spoken: `${format.feature(name)}: ${format.signed(difference, 3)}, ${format.pEquals(qvalue, "q")}`,
    pick: () => pick(name),
  }));
  const key = [{ text: scale ? `${title} (${scale}):` : `${title}:`, isTitle: true }, ...bands];
  return blocks(cells, key, {
    role: "group",
    "aria-label": "Differences, system by system",
    "data-title": `${title}, feature by feature`,
  });
}

// Each cell has a `name`, its two `lines`, and perhaps a `band`, which is one of `PAIR_BANDS`.
export function pairBlocks(cells) {
  const bands = Object.entries(colours.PAIR_BANDS).map(([text, colour]) => ({ text, colour }));
  const drawn = cells.map(({ name, lines, band }) => ({
    ...{ name, lines, colour: colours.PAIR_BANDS[band] ?? colours.NEUTRAL },
    spoken: `${format.feature(name)}: ${lines.join(" against ")}`,
  }));
  return blocks(drawn, bands, {
    "aria-label": "The pair, system by system. The list has the chief ones.",
    "data-title": "A network and its neighbour, feature by feature",
  });
}

// The blocks as a lower triangle, under a row for the features of the whole network.
function blocks(cells, key, attributes) {
  const [pairs, overall] = [true, false].map((isPair) =>
    cells.filter(({ name }) => name.includes(":") === isPair),
  );
  const systems = [...new Set(pairs.flatMap(({ name }) => name.split(":")))].sort();
  const width = chartWidth();
  const room = Math.min(LONGEST_NAME, 0.36 * width);
  const names = systems.map((system) => shortened(system, room));
  const left = marginFor([OVERALL, ...names], room);
  const across = Math.min(66, (width - left) / systems.length);
  const down = Math.min(40, across);
  const wide = Math.min(84, (width - left) / overall.length);
  const shown = legend(key, width);
  const [first, top] = [shown.bottom + 22, shown.bottom + 72];
  const bottom = top + down * systems.length;
  const fontSize = Math.min(12, down - 1);
  const slanted = (name, k) => {
    const [x, y] = [left + across * (k + 0.6), bottom + 12];
    return label(x, y, "end", name, { transform: `rotate(-35 ${x} ${y})`, "font-size": fontSize });
  };
  return drawing(
    width,
    bottom + (names.length && 22 + 0.6 * Math.max(...names.map(textWidth))),
    attributes,
    shown.parts,
    label(left - 8, first + 24, "end", OVERALL),
    overall.map((cell, k) => [
      label(
        left + wide * (k + 0.5),
        first - 5,
        "middle",
        shortened(format.feature(cell.name), wide - 4),
      ),
      square(cell, left + wide * k, first, wide, 40),
    ]),
    pairs.map((cell) => {
      const [column, row] = cell.name
        .split(":")
        .map((system) => systems.indexOf(system))
        .sort((x, y) => x - y);
      return square(cell, left + across * column, top + down * row, across, down);
    }),
    names.map((name, k) => [
      label(left - 8, top + down * (k + 0.5) + 4, "end", name, { "font-size": fontSize }),
      slanted(name, k),
    ]),
  );
}

function square({ name, colour, lines, spoken, pick }, x, y, width, height) {
  const isDark = [colours.DEEP_BLUE, colours.DEEP_RED].includes(colour);
  const size = lines.length > 1 ? 10.5 : 12;
  const fits =
    lines.every((text) => (textWidth(text) * size) / 12 < width) && height > 13 * lines.length;
  const press = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    pick();
  };
  return svg(
    "g",
    {
      "data-feature": name,
      ...(pick && { role: "button", tabindex: 0, onclick: pick, onkeydown: press }),
    },
    svg("title", null, spoken),
    box(x + 1, y + 1, width - 2, height - 2, colour),
    fits &&
      lines.map((text, k) =>
        label(
          x + width / 2,
          y + height / 2 + 4 + 13 * (k - (lines.length - 1) / 2),
          "middle",
          text,
          {
            fill: isDark ? "#fff" : colours.INK,
            "font-size": size,
          },
        ),
      ),
  );
}
