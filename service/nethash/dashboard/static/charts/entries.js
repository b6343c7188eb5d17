// A collection's entries in the scatter, as several views show them.

import { api, collectionPath } from "../api.js";
import { loadInto } from "../areas.js";
import { empty, fill, h } from "../dom.js";
import * as format from "../format.js";
import { cautions, entryLink } from "../results.js";
import { isOfBrains } from "../words.js";
import { styles } from "./colours.js";
import { chartWidth } from "./drawing.js";
import { figure, hint } from "./figure.js";
import { scatter } from "./scatter.js";

export const DENSITY = "density";
export const axisName = (name) =>
  name === DENSITY ? "Density (mean weight)" : `${format.feature(name)} (scaled moment)`;

// It marks the `subject`, and names the `flagged` entries.
export async function entriesFigure(collection, options) {
  const { by, filter, subject, flagged = [], width = chartWidth() } = options;
  const axes = options.axes ?? [DENSITY, collection.motifs[0]];
  const path = collectionPath(collection.name);
  const points = await api(`${path}/points`, { query: { by, filter } });
  const hints = cautions(points.warnings.filter(({ code }) => code !== "counts-left-out"));
  if (!points.total) return [hints, empty("There are no entries to plot.")];

  const [xs, ys] = axes.map((name) =>
    name === DENSITY ? points.densities : points.scaled_moments[name],
  );
  const named = flagged
    .map(({ id, name }) => [points.ids.indexOf(id), name])
    .filter(([k]) => k >= 0)
    .map(([k, text]) => ({ x: xs[k], y: ys[k], text }));
  if (subject) {
    const { density, motifs } = subject.hash;
    const [x, y] = axes.map((name) => (name === DENSITY ? density : motifs?.[name]?.scaled_moment));
    if (Number.isFinite(x + y)) named.push({ x, y, text: subject.name, isSubject: true });
  }
  const nameOf = (k) => points.names?.[k] ?? `Entry ${points.ids[k]}`;
  const detail = h("div", { class: "picked", "aria-live": "polite" });
  const chart = scatter({
    ...{ xs, ys, named, width, nameOf },
    labels: points.labels,
    style: styles(collection, by, points.labels),
    titles: axes.map(axisName),
    point: (k) =>
      fill(detail, `${nameOf(k)}: ${format.text(points.labels[k])}. Press Enter for more.`),
    pick: (k) =>
      loadInto(detail, async () => {
        const entry = await api(`${path}/entries/${points.ids[k]}`);
        return [
          entryLink(collection, entry),
          " ",
          format.pairs({ "stored by": entry.site, ...entry.metadata }),
        ];
      }),
  });
  const closed = collection.members.filter(
    ({ site, entries }) =>
      entries.value &&
      points.sites.some((share) => share.site === site && share.disclosure === "counts"),
  );
  const ofBrains = isOfBrains(collection);
  const caption = [
    "Each mark is a network, with nothing allowed for. ",
    hint("Point, click or use the arrow keys to see which. "),
    named.some(({ isSubject }) => isSubject) && "The star is this network. ",
    flagged.length > 0 &&
      `Those that ${ofBrains ? "look failed" : "lie far out"} have a ring, and a name where there is room. `,
    "A scaled moment is divided by a power of the density",
    ofBrains ? ", yet on fMRI it still follows density closely." : ".",
    points.total > points.ids.length &&
      ` This is an even sample of ${format.whole(points.total)} entries.`,
    closed.length > 0 &&
      ` Not shown, since they share counts only: ${closed.map(({ site }) => site).join(", ")}.`,
  ];
  return figure("scatter", chart, caption, detail);
}
