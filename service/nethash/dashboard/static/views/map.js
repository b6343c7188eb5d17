import { api, collectionPath } from "../api.js";
import { answerArea, loadInto } from "../areas.js";
import { styles } from "../charts/colours.js";
import { figure } from "../charts/figure.js";
import { heatmap } from "../charts/heatmap.js";
import { groupingField } from "../controls/fields.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { allFieldChoices, option } from "../controls/options.js";
import { card, empty, facts, fill, fold, h, heading, row } from "../dom.js";
import * as format from "../format.js";
import {
  ALL_MOTIFS,
  cautions,
  csvButton,
  entryLink,
  methodsFold,
  muted,
  verdict,
} from "../results.js";
import { remember } from "../route.js";
import { table } from "../tables.js";

const MATRICES = new Map([
  ["pvalues", "p-value"],
  ["qvalues", "q-value"],
  ["similarity", "Similarity by motifs"],
]);
const HOW_TO_PICK =
  "Point at a cell to see its pair, and click it to keep that pair and test it. Or move with the arrow keys, and press Enter to test.";

export function map(context) {
  const { collection, state } = context;
  const matrix = MATRICES.has(state.matrix) ? state.matrix : "pvalues";
  const options = {
    by: state.by ?? groupingField(collection) ?? "@site",
    subgroups: Number(state.subgroups) || null,
  };
  remember({ by: options.by });
  const counts = [
    ["", "As the tests suggest"],
    ...[2, 3, 4, 5, 6, 8].map((count) => [count, count]),
  ];
  return [
    heading(
      "Map",
      "Are there subgroups? Every pair is tested on the motifs, and alike networks form bright blocks.",
    ),
    card(
      row(
        option("Describe by", "by", allFieldChoices(collection), options.by),
        filterControl(context),
      ),
      fold(
        "map-options",
        "Method options",
        row(
          option("Show", "matrix", [...MATRICES], matrix),
          option("Subgroups", "subgroups", counts, options.subgroups ?? ""),
        ),
      ),
    ),
    card(answerArea("map", [options, matrix, state.filter], () => drawn(context, matrix, options), "Testing every pair…")),
  ];
}

async function drawn({ collection, state, me }, matrix, options) {
  const [base, filter] = [collectionPath(collection.name), filterOf(state.filter)];
  const { total, warnings } = await api(`${base}/counts`, { query: { filter } });
  const most = me.limits.max_map_entries;
  if (total < 2)
    return [cautions(warnings), empty("A map needs at least two entries that you may see.")];
  if (total > most)
    return empty(
      `A map holds up to ${format.whole(most)} entries, and there are ${format.whole(total)}. Add a filter to narrow them down.`,
    );
  const body = { ...options, filter, matrices: [matrix] };
  const answer = await api(`${base}/map`, { body });
  const { entries, subgroups } = answer;

  const aboutPair = h("div", { id: "pair", "aria-live": "polite" });
  const described = (entry) => [entryLink(collection, entry), ` (${format.text(entry.label)})`];
  const value = (i, j) =>
    (matrix === "similarity" ? format.number : format.probability)(answer[matrix][i][j]);
  const site = collection.batch;
  const sites = entries.map((entry) =>
    site === "@site" ? entry.site : (entry.metadata[site] ?? null),
  );
  const fields = new Map([[options.by, entries.map((entry) => entry.label)]]);
  if (new Set(sites).size > 1) fields.set(site, sites);
  const strips = [...fields].map(([name, labels]) => ({
    labels,
    style: styles(collection, name, labels),
  }));
  const point = (i, j) =>
    fill(
      aboutPair,
      facts([
        ["Row", described(entries[i])],
        ["Column", described(entries[j])],
        [MATRICES.get(matrix), value(i, j)],
      ]),
    );
  // The test stands among its pair's facts, and so goes when they do.
  const pick = (i, j) =>
    point(i, j).append(loadInto(h("div"), () => pair(collection, entries[i], entries[j])));
  const chart = heatmap({
    measure: MATRICES.get(matrix),
    matrix: answer[matrix],
    logarithmic: matrix !== "similarity",
    subgroups,
    tree: answer.tree,
    strips,
    point,
    pick,
  });

  const makeUp = (group) =>
    Object.entries(group.make_up)
      .sort(([, one], [, other]) => other - one)
      .slice(0, 5)
      .map(([label, count]) => `${label} (${count})`)
      .join(", ");
  const byNumber = [
    [`Median ${options.by}`, (group) => format.number(group.median), "number"],
    ["Range", (group) => (group.median == null ? "–" : format.interval([group.minimum, group.maximum])), "number"],
    ...(subgroups.some(makeUp) ? [["Without a number", makeUp]] : []),
  ];
  const columns = [
    ["Block", (group) => (group.size > 1 ? String(group.number) : "Alone")],
    ["Size", (group) => format.whole(group.size), "number"],
    ...(subgroups.some((group) => group.median != null) ? byNumber : [["Mostly", makeUp]]),
  ];
  const members = ({ number, size }) => {
    const links = entries
      .filter((entry) => entry.subgroup === number)
      .map((entry) => h("li", null, described(entry)));
    const title = size > 1 ? `The entries of block ${number}` : "The entry that stands alone";
    return fold(`block-${number}`, title, h("ul", { class: "members" }, links));
  };
  const isDivided = subgroups.filter(({ size }) => size > 1).length > 1;
  const caption =
    matrix === "similarity"
      ? "A bright cell is a pair whose statistics are close; this is no test."
      : "A bright cell is a pair with no evidence of a difference.";
  return [
    verdict(
      "similarity_map",
      isDivided ? `${answer.summary} That is a lead, not a finding.` : answer.summary,
      answer,
      csvButton(`${collection.name}-${matrix}.csv`, `${base}/map`, { body }),
    ),
    h(
      "div",
      { class: "beside" },
      figure("map", chart, `${caption} Outlines mark the suggested subgroups, and the tree joins the most alike first.`),
      h(
        "div",
        null,
        [table(columns, subgroups), h("div", { class: "part" }, subgroups.map(members))],
        [h("h2", null, "A pair"), muted(HOW_TO_PICK), aboutPair],
      ),
    ),
    methodsFold("map", answer),
  ];
}

const bothValues = ([name, { a, b }]) => [format.feature(name), `${a.toFixed(2)}, ${b.toFixed(2)}`];

async function pair(collection, first, second) {
  const [a, b] = [first, second].map((entry) => ({ collection: collection.name, entry: entry.id }));
  const result = await api("compare", { body: { a, b } });
  const sentence = `${first.name} and ${second.name}: ${result.summary}`;
  const columns = [
    ["Motif", ([name]) => format.feature(name)],
    ["95% interval", ([, test]) => format.interval(test.interval), "number"],
  ];
  return [
    h("p", null, h("b", null, sentence)),
    table(columns, Object.entries(result.motifs)),
    muted(ALL_MOTIFS),
    result.blocks && [
      h("p", null, "Their profiles differ most in these blocks. That is no test."),
      facts(Object.entries(result.blocks).slice(0, 3).map(bothValues)),
    ],
    cautions(result.warnings),
  ];
}
