import { api, collectionPath } from "../api.js";
import { forestColumns } from "../charts/intervals.js";
import { filterControl, filterOf } from "../controls/filter.js";
import { methodOption, option } from "../controls/options.js";
import { readingNotes, subjectControl, subjectOf } from "../controls/subject.js";
import { card, empty, field, h, heading, loaded, row, table } from "../dom.js";
import * as format from "../format.js";
import { closedSites, csvButton, entryColumns, naming, verdict } from "../results.js";
import { change } from "../route.js";

const SHOWN = 100;

export function screen(context) {
  const { state } = context;
  const options = {
    fdr: Number(state.fdr ?? 0.1),
    method: state.method ?? "edgeworth",
    tails: state.tails ?? "auto",
  };
  const reading = h("b", null, format.percent(options.fdr));
  const slider = h("input", {
    id: "fdr",
    type: "range",
    min: 0.01,
    max: 0.25,
    step: 0.01,
    value: options.fdr,
    oninput: () => (reading.textContent = format.percent(slider.value)),
    onchange: () => change({ fdr: slider.value }),
  });
  return [
    heading(
      "Screen",
      "Flags the stored networks that differ from one network, while limiting false alarms.",
    ),
    card(
      subjectControl(context),
      row(
        field(h("span", null, "False discovery rate: ", reading), slider),
        methodOption(options.method),
        option(
          "Tails",
          "tails",
          [
            ["auto", "Automatic"],
            ["normal", "Normal"],
            ["heavy", "Heavy"],
          ],
          options.tails,
        ),
        filterControl(context),
      ),
    ),
    card(loaded(() => different(context, options), "Screening…")),
  ];
}

async function different(context, options) {
  const { collection, state, me } = context;
  const subject = await subjectOf(context);
  if (!subject) return empty("Pick an entry or drop a file to begin.");
  const path = `${collectionPath(collection.name)}/screen`;
  const body = { ...subject.body, ...options, filter: filterOf(state.filter) };
  const answer = await api(path, { body: { ...body, limit: Math.min(SHOWN, me.limits.max_page) } });
  const flagged = answer.entries.filter((entry) => entry.different);
  const columns = [
    ...entryColumns(collection),
    ["q-value", (entry) => format.probability(entry.qvalue), "number"],
    ["Distance", (entry) => format.percent(entry.distance), "number"],
    ...forestColumns(flagged, collection.motifs),
  ];
  const key = `Each line is the 95% interval for ${subject.name} minus the entry; the dashed line is no difference.`;
  return [
    verdict(
      naming(answer.summary, subject.name),
      `On average, up to about ${format.percent(options.fdr)} of the entries flagged this way are false alarms. A difference is not a diagnosis.`,
      answer.warnings,
      csvButton(`${collection.name}-screen.csv`, path, {
        body: { ...body, limit: me.limits.max_page },
      }),
    ),
    readingNotes(subject),
    closedSites(answer.sites, "differ"),
    flagged.length
      ? [
          table(columns, flagged),
          h(
            "p",
            { class: "muted" },
            flagged.length === SHOWN && `The clearest ${SHOWN} are shown. `,
            key,
          ),
        ]
      : empty("No entry that you may see is flagged at this rate."),
  ];
}
