import { api, collectionPath } from "../api.js";
import { answerArea } from "../areas.js";
import { chartWidth } from "../charts/drawing.js";
import { axisName, DENSITY, entriesFigure } from "../charts/entries.js";
import { groupingField } from "../controls/fields.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { allFieldChoices, option } from "../controls/options.js";
import { card, empty, facts, field, h, heading, row, spread } from "../dom.js";
import { form } from "../forms.js";
import * as format from "../format.js";
import { cautions, csvButton, entryColumns } from "../results.js";
import { address, change, remember } from "../route.js";
import { fieldsLeftOut, metadataColumns, pager, stackingTable } from "../tables.js";
import { capital, wordsFor } from "../words.js";

const PAGE = 15;

export function collections(context) {
  const { collection } = context;
  return [
    heading(collection.name, collection.description ?? "A collection of hashed networks."),
    h("div", { class: "columns" }, sites(collection), recipe(collection)),
    entries(context),
    moments(context),
  ];
}

function sites(collection) {
  const columns = [
    ["Site", (member) => [member.site, h("small", null, member.contact)]],
    [
      "Others see",
      ({ disclosure, noise }) =>
        disclosure === "records" ? "Records" : noise ? "Noisy counts" : "Counts only",
      "whole",
    ],
    ["Entries", (member) => format.count(member.entries), "number"],
  ];
  const download = csvButton(`${collection.name}-sites.csv`, collectionPath(collection.name));
  const isTotalKnown = collection.members.every(({ entries }) => entries.value != null);
  const total = isTotalKnown ? format.counted(collection.entries, "entry", "entries") : "Entries";
  return card(
    spread(h("h2", null, `${total}, by site`), download),
    stackingTable(columns, collection.members),
  );
}

function recipe({ motifs, sample, systems, accept_networks: raw, ...collection }) {
  return card(
    h("h2", null, "How its networks are hashed"),
    facts([
      ["Motifs", motifs.map(format.feature).join(", ") + (sample ? " (sampled)" : "")],
      ["Systems", systems?.join(", ") ?? "Not fixed"],
      ["Recipe", format.recipe(collection.recipe)],
      ["Raw networks", raw ? "Accepted, hashed and discarded" : "Refused; sites send hashes only"],
      ["Open records", collection.reciprocal ? "Seen only by sites that show theirs" : "Seen by all"],
      [
        "Small counts",
        `Withheld below ${collection.minimum_cell_size}, for sites that share counts only`,
      ],
    ]),
  );
}

function moments({ collection, state }) {
  const offered = [DENSITY, ...collection.motifs];
  const axes = [state.x, state.y].map((name, k) => (offered.includes(name) ? name : offered[k]));
  const by = state.by ?? collection.batch;
  remember({ by });
  const choices = offered.map((name) => [name, axisName(name)]);
  const width = Math.max(chartWidth(), Math.min(1100, innerWidth - 90));
  const plot = async () =>
    entriesFigure(collection, { by, axes, width, filter: filterOf(state.filter) });
  return card(
    h("h2", null, "Scatter"),
    row(
      option("Colour by", "by", allFieldChoices(collection), by),
      option("Across", "x", choices, axes[0]),
      option("Up", "y", choices, axes[1]),
    ),
    answerArea("scatter", [by, axes, state.filter], plot),
  );
}

function entries(context) {
  const { state } = context;
  const input = h("input", {
    id: "search",
    type: "search",
    value: state.search,
    placeholder: "Name, id or metadata",
  });
  const search = () => change({ search: input.value.trim() });
  return card(
    h("h2", null, "Entries"),
    row(form(search, field("Search", input), h("button", null, "Search")), filterControl(context)),
    answerArea("entries", [state.search, state.filter, state.cursor], () => entryPage(context)),
  );
}

function whyEmpty({ name, members, open_sites: open, reciprocal }, me) {
  const closed = members.filter(({ site }) => site !== me.site && !open.includes(site));
  if (!closed.length) {
    if (me.role === "reader") return empty("No site has stored entries here yet.");
    return empty("There are no entries yet. Add some with ", h("code", null, `nethash push ${name} FOLDER`), ".");
  }
  const who = closed.length === 1 ? `${closed[0].site} does` : `${closed.length} sites do`;
  const isWithheld = reciprocal && closed.some(({ disclosure }) => disclosure === "records");
  const studies = h("a", { href: address({ view: "studies", collection: name }) }, "a study");
  return empty(
    `There are no entries that you may see, since ${who} not show you any records. `,
    isWithheld && "Here, only a site that shows its own records sees those of others. ",
    "You can still ask the sites a question, as ",
    studies,
    ".",
  );
}

async function entryPage({ collection, state, me }) {
  const [path, most] = [`${collectionPath(collection.name)}/entries`, me.limits.max_page];
  const query = { search: state.search, filter: filterOf(state.filter) };
  const page = await api(path, {
    query: { ...query, cursor: state.cursor, limit: Math.min(PAGE, most) },
  });
  if (!page.total && (query.search || query.filter))
    return [cautions(page.warnings), empty("No entry fits the search and the filter.")];
  if (!page.total) return whyEmpty(collection, me);
  // Sorting one page of many would mislead.
  const columns = [
    ...entryColumns(collection).map((column) => column.slice(0, 3)),
    ...metadataColumns(page.entries, {
      sorts: false,
      first: [groupingField(collection), collection.batch],
    }),
    [capital(wordsFor(collection).nodes), ({ hash }) => format.whole(hash.nodes), "number"],
    ["Density", ({ hash }) => format.number(hash.density), "number"],
  ];
  return [
    spread(
      h(
        "p",
        { role: "status" },
        `${format.counted(page.total, "entry", "entries")} that you may see.`,
      ),
      pager(state, page.next_cursor),
      csvButton(`${collection.name}-entries.csv`, path, { query }),
    ),
    stackingTable(columns, page.entries),
    fieldsLeftOut(page.entries),
  ];
}
