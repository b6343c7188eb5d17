import { api, collectionPath } from "../api.js";
import { forestColumns } from "../charts/intervals.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { methodOption, option } from "../controls/options.js";
import { readingNotes, subjectControl, subjectOf } from "../controls/subject.js";
import { card, empty, h, heading, loaded, row, table } from "../dom.js";
import * as format from "../format.js";
import { ALL_MOTIFS, closedSites, csvButton, entryColumns, naming, verdict } from "../results.js";

const SHOWN = 50;

export function similar(context) {
  const { state } = context;
  const options = {
    alpha: Number(state.alpha ?? 0.05),
    method: state.method ?? "edgeworth",
    order: state.order ?? "pvalue",
  };
  return [
    heading(
      "Find similar",
      "Tests one network against every stored one, and lists those that cannot be told from it.",
    ),
    card(
      subjectControl(context),
      row(
        option(
          "Significance level",
          "alpha",
          [0.01, 0.05, 0.1].map((alpha) => [alpha, format.percent(alpha)]),
          options.alpha,
        ),
        methodOption(options.method),
        option(
          "Rank by",
          "order",
          [
            ["pvalue", "Largest p-value"],
            ["distance", "Smallest distance"],
          ],
          options.order,
        ),
        filterControl(context),
      ),
    ),
    card(loaded(() => matches(context, options), "Testing…")),
  ];
}

async function matches(context, options) {
  const { collection, state, me } = context;
  const subject = await subjectOf(context);
  if (!subject) return empty("Pick an entry or drop a file to begin.");
  const path = `${collectionPath(collection.name)}/query`;
  const body = { ...subject.body, ...options, filter: filterOf(state.filter) };
  const answer = await api(path, { body: { ...body, limit: Math.min(SHOWN, me.limits.max_page) } });
  const columns = [
    ...entryColumns(collection),
    ["p-value", (match) => format.probability(match.pvalue), "number"],
    ["Distance", (match) => format.percent(match.distance), "number"],
    ...forestColumns(answer.matches, collection.motifs),
  ];
  const key =
    `Each line is the ${format.percent(1 - options.alpha)} interval for ${subject.name} minus the entry; the dashed line is no difference. ` +
    "Distance is the largest relative gap between the two networks' motif statistics. " +
    ALL_MOTIFS;
  return [
    verdict(
      naming(answer.summary, subject.name),
      "A match does not show that two networks are the same: small or noisy networks match easily. It is not a diagnosis.",
      answer.warnings,
      csvButton(`${collection.name}-matches.csv`, path, {
        body: { ...body, limit: me.limits.max_page },
      }),
    ),
    readingNotes(subject),
    closedSites(answer.sites, "match"),
    answer.matches.length
      ? [
          table(columns, answer.matches),
          h(
            "p",
            { class: "muted" },
            answer.matches.length === SHOWN && `The best ${SHOWN} are shown. `,
            key,
          ),
        ]
      : empty("No entry that you may see matches."),
  ];
}
