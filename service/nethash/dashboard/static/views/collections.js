import { api, collectionPath } from "../api.js";
import { scatter } from "../charts/scatter.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { fieldChoices, option } from "../controls/options.js";
import {
  card,
  empty,
  facts,
  field,
  h,
  heading,
  loaded,
  loadInto,
  row,
  spread,
  table,
} from "../dom.js";
import * as format from "../format.js";
import { csvButton, entryColumns } from "../results.js";
import { change } from "../route.js";

const PAGE = 25;
const NEGATIVES = {
  zero: "negative weights set to zero",
  abs: "negative weights made positive",
  keep: "negative weights kept",
};

export function collections(context) {
  const { collection } = context;
  return [
    heading(collection.name, collection.description ?? "A collection of hashed networks."),
    h("div", { class: "columns" }, sites(collection), recipe(collection)),
    moments(context),
    entries(context),
  ];
}

function sites(collection) {
  const columns = [
    ["Site", (member) => [member.site, h("small", null, member.contact)]],
    [
      "Others see",
      (member) => (member.disclosure === "records" ? "Records" : "Counts only"),
      "whole",
    ],
    ["Entries", (member) => format.count(member.entries), "number"],
  ];
  const download = csvButton(`${collection.name}-sites.csv`, collectionPath(collection.name));
  return card(
    spread(
      h("h2", null, `${format.counted(collection.entries, "entry", "entries")}, by site`),
      download,
    ),
    table(columns, collection.members),
  );
}

function recipe({ motifs, recipe: steps, sample, accept_networks: raw, minimum_cell_size: cell }) {
  const preparation = [
    steps.symmetrize === "max"
      ? "Stronger direction of each pair"
      : "Mean of each pair's two directions",
    NEGATIVES[steps.negatives],
    steps.transform && `${steps.transform} transform`,
    steps.threshold !== null && `weights above ${steps.threshold} kept`,
    steps.top && `strongest ${format.percent(steps.top)} of pairs kept`,
    steps.binarize ? "every edge counts alike" : "edges count by weight",
  ];
  return card(
    h("h2", null, "How its networks are hashed"),
    facts([
      ["Motifs", motifs.map(format.motif).join(", ") + (sample ? " (sampled)" : "")],
      ["Recipe", preparation.filter(Boolean).join("; ")],
      ["Raw networks", raw ? "Accepted, hashed and discarded" : "Refused; sites send hashes only"],
      ["Small counts", `Withheld below ${cell}, for sites that share counts only`],
    ]),
  );
}

function moments(context) {
  const { collection, state } = context;
  const { motifs } = collection;
  const path = collectionPath(collection.name);
  const by = state.by ?? "@site";
  const [across, up] = [state.x, state.y].map((name, k) =>
    motifs.includes(name) ? name : motifs[k],
  );
  const axes = motifs.map((name) => [name, format.motif(name)]);
  const plot = loaded(async () => {
    const points = await api(`${path}/points`, { query: { by, filter: filterOf(state.filter) } });
    if (!points.total) return empty("There are no entries to plot.");
    const detail = h("div", { "aria-live": "polite" });
    const pick = (k) =>
      loadInto(detail, async () =>
        table(entryColumns(collection), [await api(`${path}/entries/${points.ids[k]}`)]),
      );
    const title = (name) => `${format.motif(name)}, adjusted for size and density`;
    const closed = points.sites
      .filter((share) => share.disclosure === "counts")
      .map((share) => share.site);
    return [
      h(
        "p",
        { class: "muted" },
        "Each mark is a network; click one to see which. A site that sits apart points to a scanner or pipeline effect, and a lone mark to an outlier.",
        points.total > points.ids.length &&
          ` This is an even sample of ${format.whole(points.total)} entries.`,
        closed.length > 0 && ` Not shown, since they share counts only: ${closed.join(", ")}.`,
      ),
      scatter({
        xs: points.scaled_moments[across],
        ys: up ? points.scaled_moments[up] : points.ids.map((_, k) => k + 1),
        labels: points.labels,
        titles: [title(across), up ? title(up) : "Order stored"],
        by,
        pick,
      }),
      detail,
    ];
  });
  return card(
    h("h2", null, "Scaled moments"),
    row(
      option("Colour by", "by", fieldChoices(collection), by),
      motifs.length > 2 && [option("Across", "x", axes, across), option("Up", "y", axes, up)],
      filterControl(context),
    ),
    plot,
  );
}

function entries({ collection, state, me }) {
  const path = `${collectionPath(collection.name)}/entries`;
  const input = h("input", {
    id: "search",
    type: "search",
    value: state.search,
    placeholder: "Name or metadata",
  });
  const search = (event) => {
    event.preventDefault();
    change({ search: input.value.trim() });
  };
  const list = loaded(async () => {
    const query = { search: state.search, filter: filterOf(state.filter) };
    const most = me.limits.max_page;
    const page = await api(path, {
      query: { ...query, cursor: state.cursor, limit: Math.min(PAGE, most) },
    });
    if (!page.total && (query.search || query.filter))
      return empty("No entry fits the search and the filter.");
    if (!page.total)
      return empty(
        "There are no entries that you may see. Add some with ",
        h("code", null, `nethash push ${collection.name} FOLDER`),
        ".",
      );
    const columns = [
      ...entryColumns(collection),
      ["Nodes", ({ hash }) => format.whole(hash.nodes), "number"],
      ["Density", ({ hash }) => format.number(hash.density), "number"],
      ...collection.motifs.map((name) => [
        format.motif(name),
        ({ hash }) => hash.motifs[name].scaled_moment.toFixed(3),
        "number",
      ]),
    ];
    const label = page.total > most ? `Download the first ${format.whole(most)} as CSV` : undefined;
    return [
      spread(
        h(
          "p",
          { role: "status" },
          `${format.counted(page.total, "entry", "entries")} that you may see. Choose one to find others like it.`,
        ),
        csvButton(
          `${collection.name}-entries.csv`,
          path,
          { query: { ...query, limit: most } },
          label,
        ),
      ),
      table(columns, page.entries),
      row(
        state.cursor && h("button", { onclick: () => change({}) }, "First page"),
        page.next_cursor &&
          h("button", { onclick: () => change({ cursor: page.next_cursor }) }, "Next page"),
      ),
    ];
  });
  return card(
    h("h2", null, "Entries"),
    h("form", { onsubmit: search }, row(field("Search", input), h("button", null, "Search"))),
    list,
  );
}
