import { api, collectionPath } from "../api.js";
import { differencePlot, distributions } from "../charts/intervals.js";
import { describeFilter, filterControl, filterOf } from "../controls/filter.js";
import { fieldChoices, option } from "../controls/options.js";
import { card, empty, h, heading, loaded, row } from "../dom.js";
import * as format from "../format.js";
import { csvButton, verdict } from "../results.js";

export function cohorts(context) {
  const { collection, state } = context;
  const method = state.method ?? "subjects";
  const options = { method, strata: (method === "subjects" && state.strata) || null };
  const title = heading("Cohorts", "Compares two groups of networks, chosen by their metadata.");
  if (!Object.keys(collection.fields).length) {
    return [
      title,
      card(
        empty(
          "Groups are chosen by metadata, and these entries have none. Add it with ",
          h("code", null, "nethash push --metadata"),
          ".",
        ),
      ),
    ];
  }
  return [
    title,
    card(
      row(filterControl(context, "a", "Group A")),
      row(filterControl(context, "b", "Group B")),
      row(
        option(
          "Method",
          "method",
          [
            ["subjects", "Each network is a subject (standard)"],
            ["pooled", "Pooled (one shared model)"],
          ],
          method,
        ),
        method === "subjects" &&
          option(
            "Compare within",
            "strata",
            [["", "All together"], ...fieldChoices(collection)],
            state.strata ?? "",
          ),
      ),
    ),
    card(loaded(() => compared(context, options), "Comparing…")),
  ];
}

async function compared({ collection, state }, options) {
  const body = { a: filterOf(state.a), b: filterOf(state.b), ...options };
  if (!body.a || !body.b) return empty("Give each group at least one condition to begin.");
  const path = `${collectionPath(collection.name)}/cohorts`;
  const answer = await api(path, { body });
  const group = (side) =>
    `${side.toUpperCase()} is ${format.counted(answer[side].size, "network")} where ${describeFilter(state[side])}.`;
  const motifs = Object.entries(answer.motifs).map(([name, test]) =>
    h(
      "div",
      null,
      h("h3", null, format.motif(name)),
      distributions([answer.a, answer.b], name),
      h(
        "p",
        null,
        test.reason ??
          `A minus B is ${format.number(test.difference)}, with a 95% interval of ${format.interval(test.interval)} (${format.pEquals(test.pvalue)}).`,
      ),
      differencePlot(test),
    ),
  );
  return [
    verdict(
      answer.summary,
      `${group("a")} ${group("b")} A difference between groups says little about any one person.`,
      answer.warnings,
      csvButton(`${collection.name}-cohorts.csv`, path, { body }),
    ),
    h("div", { class: "columns roomy" }, motifs),
  ];
}
