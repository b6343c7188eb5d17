// The paper's two-sample test against every entry, and its screen.

import { api, collectionPath } from "../../api.js";
import { answerArea } from "../../areas.js";
import { figure } from "../../charts/figure.js";
import { forest } from "../../charts/rows.js";
import { filterOf } from "../../controls/filter.js";
import { option } from "../../controls/options.js";
import { card, field, fold, h, row } from "../../dom.js";
import * as format from "../../format.js";
import {
  ALL_MOTIFS,
  closedSites,
  csvButton,
  entryColumns,
  methodsFold,
  muted,
  similarityColumn,
  verdict,
} from "../../results.js";
import { change } from "../../route.js";
import { fieldsLeftOut, metadataColumns, sortable, table } from "../../tables.js";

const [LISTED, DRAWN, WIDTH] = [100, 12, 690];
const LEVELS = [0.01, 0.05, 0.1].map((alpha) => [alpha, format.percent(alpha)]);
const ORDERS = [
  ["similarity", "Most alike by shape"],
  ["pvalue", "Largest p-value"],
  ["distance", "Smallest distance"],
];

export function test(page) {
  const { state } = page;
  const options = {
    alpha: Number(state.alpha ?? 0.05),
    order: state.order ?? "similarity",
  };
  const question = {
    name: "query",
    options,
    verb: "match",
    level: 1 - options.alpha,
    found: (answer) => answer.matches,
    evidence: sortable("p-value", (entry) => entry.pvalue, format.probability, "number"),
  };
  return section(page, "Which networks match it, by the two-sample test?", question, [
    option("Significance level", "alpha", LEVELS, options.alpha),
    option("Rank by", "order", ORDERS, options.order),
  ]);
}

export function screen(page) {
  const { state } = page;
  const options = { fdr: Number(state.fdr ?? 0.1) };
  const question = {
    name: "screen",
    options,
    verb: "differ",
    level: 0.95,
    found: (answer) => answer.entries.filter((entry) => entry.different),
    evidence: sortable("q-value", (entry) => entry.qvalue, format.probability, "number"),
  };
  return section(page, "Which networks differ from it, by the same test?", question, [
    rateSlider(options.fdr),
  ]);
}

function rateSlider(value) {
  const reading = h("b", null, format.percent(value));
  const slider = h("input", {
    ...{ id: "fdr", type: "range", min: 0.01, max: 0.25, step: 0.01, value },
    oninput: () => (reading.textContent = format.percent(slider.value)),
    onchange: () => change({ fdr: slider.value }),
  });
  return field(h("span", null, "False discovery rate: ", reading), slider);
}

function section(page, title, question, controls) {
  const load = page.withSubject((subject) => answered(page, subject, question));
  return card(
    h("h2", null, title),
    answerArea(question.name, [question.options, page.state.filter], load, "Testing…"),
    fold(`${question.name}-options`, "Method options", row(controls)),
  );
}

async function answered({ collection, state, me }, subject, question) {
  const { name, options } = question;
  const path = `${collectionPath(collection.name)}/${name}`;
  const limit = Math.min(LISTED, me.limits.max_page);
  const body = { ...subject.body, ...options, filter: filterOf(state.filter), limit };
  const answer = await api(path, { body });
  const entries = question.found(answer);
  const columns = [
    ...entryColumns(collection),
    similarityColumn(),
    question.evidence,
    sortable("Distance", (entry) => entry.distance, format.percent, "number"),
    ...metadataColumns(entries),
  ];
  const which = entries.length === limit ? `The first ${limit} entries` : "The entries";
  return [
    verdict(
      name,
      answer.summary,
      answer,
      csvButton(`${collection.name}-${name}.csv`, path, {
        body: { ...body, limit: me.limits.max_page },
      }),
    ),
    closedSites(collection, answer, question.verb, { path, body }),
    entries.length > 0 && [
      intervals(entries.slice(0, DRAWN), subject, question),
      fold(`${name}-table`, `${which}, as a table`, [
        muted(
          "Similarity says how alike two networks look by shape, whatever their profiles. Distance is the largest relative gap between their motif statistics.",
        ),
        table(columns, entries),
        fieldsLeftOut(entries),
      ]),
    ],
    methodsFold(name, answer),
  ];
}

function intervals(entries, subject, { name, level }) {
  const panels = Object.keys(entries[0].motifs).map((motif) => ({
    title: format.feature(motif),
    estimates: entries.map((entry) => entry.motifs[motif]),
  }));
  const chart = forest(
    entries.map((entry) => entry.name),
    panels,
    `${subject.name} minus the entry`,
    WIDTH,
  );
  const caption = `The ${format.percent(level)} intervals of the first ${format.counted(entries.length, "entry", "entries")}; the dashed line is no difference. ${ALL_MOTIFS}`;
  return figure(`${name} intervals`, chart, caption);
}
