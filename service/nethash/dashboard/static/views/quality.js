import { api, collectionPath } from "../api.js";
import { answerArea, loadInto } from "../areas.js";
import { categoryStyles } from "../charts/colours.js";
import { entriesFigure } from "../charts/entries.js";
import { figure } from "../charts/figure.js";
import { batchBoxes } from "../charts/rows.js";
import { adjustingControls, adjustingOf, option } from "../controls/options.js";
import { card, fill, fold, h, heading, row } from "../dom.js";
import * as format from "../format.js";
import {
  csvButton,
  entryColumns,
  entryLink,
  methodsFold,
  muted,
  removal,
  verdict,
} from "../results.js";
import { sortable, stackingTable } from "../tables.js";
import { capital, isOfBrains, wordsFor } from "../words.js";

const [RANKED, MOST_UNFOLDED] = [15, 12];

export function quality(context) {
  const { collection, state, me } = context;
  const words = wordsFor(collection);
  const question = isOfBrains(collection)
    ? "Have any scans failed"
    : "Do any networks lie far from the rest";
  const options = { ...adjustingOf(context), feature: state.feature ?? "log_density" };
  const path = `${collectionPath(collection.name)}/outliers`;
  const body = { ...options, limit: Math.min(RANKED, me.limits.max_page) };
  const verdicts = async () => {
    const answer = await api(path, { body });
    const everything = { body: { ...body, limit: me.limits.max_page } };
    const download = csvButton(`${collection.name}-outliers.csv`, path, everything);
    fill(details, sideBySide(collection, answer, options), ranking(collection, answer, options.batch));
    return card(
      h("h2", null, `The ${words.scans}`),
      verdict("outliers", answer.summary, answer, download),
      failedScans(context, answer),
      sitesVerdict(collection, answer),
      methodsFold("quality", answer),
    );
  };
  const details = answerArea("quality-details", options, async () => null);
  return [
    heading("Data quality", `${question}, and do the sites agree?`),
    answerArea("quality", options, verdicts, `Checking every ${words.scan}…`),
    card(row(adjustingControls(context))),
    details,
  ];
}

function failedScans(context, { entries }) {
  const item = (entry) =>
    h("li", null, entryLink(context.collection, entry), `: ${entry.reason}. `, removal(context, entry));
  const items = entries.filter((entry) => entry.looks_failed).map(item);
  const [first, rest] = [items.slice(0, MOST_UNFOLDED), items.slice(MOST_UNFOLDED)];
  return [
    first.length > 0 && h("ul", null, first),
    rest.length > 0 && fold("more-failed", `And ${format.whole(rest.length)} more`, h("ul", null, rest)),
  ];
}

const sitesVerdict = (collection, { sites_summary: sentence }) => [
  h("h2", null, "The sites"),
  sentence
    ? [
        h("p", { class: "sentence" }, sentence),
        muted(
          isOfBrains(collection)
            ? "A site stands apart because of its scanner, its pipeline or its mix of patients. Centiles, the nearest and Cohorts allow for that. The map and the two-sample test do not."
            : "A site stands apart because of how it makes its networks, or which ones it holds. Cohorts allow for that. Similarity by shape, the map and the two-sample test do not.",
        ),
      ]
    : muted("There are not two sites with enough entries to compare."),
];

function sideBySide(collection, { batches, features, entries }, { batch, feature }) {
  const styleOf = categoryStyles(
    collection,
    batch,
    batches.map((each) => each.batch),
  );
  const flagged = entries.filter((entry) => entry.looks_failed);
  const words = wordsFor(collection);
  const columns = [
    sortable(capital(format.fieldName(batch)), (each) => each.batch),
    sortable(capital(words.scans), (each) => each.size, format.whole, "number"),
    sortable(isOfBrains(collection) ? "Look failed" : words.failed, (each) => each.failed, format.whole, "number"),
    sortable(capital(words.nodes), (each) => each.nodes, format.whole, "number"),
    sortable(
      "Offset",
      (each) => each.offset,
      (offset) => offset.toFixed(2),
      "number",
    ),
    sortable("Furthest in", (each) => each.furthest_in, format.feature),
  ];
  return card(
    h("h2", null, "Sites side by side"),
    row(
      option(
        "Feature",
        "feature",
        features.map((name) => [name, format.feature(name)]),
        feature,
      ),
    ),
    h(
      "div",
      { class: "columns roomy" },
      figure(
        "sites",
        batchBoxes(batches, (name) => styleOf(name).colour, format.feature(feature)),
        `The median, the middle half, and 5 to 95% of the ${words.scans}, with nothing allowed for.`,
      ),
      loadInto(h("div"), () => entriesFigure(collection, { by: batch, flagged })),
    ),
    stackingTable(columns, batches),
    muted(
      "The offset is how far a site's medians lie from those of all, in standard deviations within sites. It is a root mean square over the features, so a single one can lie much further off.",
    ),
  );
}

function ranking(collection, { entries }, batch) {
  const words = wordsFor(collection);
  const ranked = entries.map((entry, k) => ({ ...entry, rank: k + 1 }));
  const leading = ({ features }) =>
    Object.entries(features).map(([name, { z }]) =>
      h("small", null, `${format.feature(name)} ${format.signed(z)}`),
    );
  const columns = [
    sortable("Rank", (entry) => entry.rank, String, "number"),
    ...entryColumns(collection),
    ...(batch === "@site" ? [] : [sortable(batch, (entry) => entry.metadata[batch])]),
    [
      words.failed,
      (entry) =>
        entry.looks_failed
          ? [h("b", { class: "flag" }, "yes"), " ", h("small", null, entry.reason)]
          : "no",
      null,
      (entry) => Number(!entry.looks_failed),
    ],
    ["Furthest out in (z)", leading],
  ];
  return card(h("h2", null, `The most unusual ${words.scans}`), stackingTable(columns, ranked));
}
