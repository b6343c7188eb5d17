import { api, collectionPath } from "../../api.js";
import { answerArea } from "../../areas.js";
import { pairBlocks } from "../../charts/blocks.js";
import { brainFigure } from "../../charts/brain.js";
import { figure } from "../../charts/figure.js";
import { tallyBars } from "../../charts/rows.js";
import { categoricalFields, groupingField } from "../../controls/fields.js";
import { clausesOf, clausesText, filterOf } from "../../controls/filter.js";
import { fieldChoices, namesAFit, option, switchOption } from "../../controls/options.js";
import { card, facts, fill, h, row } from "../../dom.js";
import * as format from "../../format.js";
import {
  closedSites,
  csvButton,
  entryColumns,
  methodsFold,
  similarityColumn,
  verdict,
} from "../../results.js";
import { remember } from "../../route.js";
import { PAIR_CAPTION } from "../../served.js";
import { fieldsLeftOut, metadataColumns, sortable, table } from "../../tables.js";
import { isOfBrains } from "../../words.js";

const [COUNTS, MOST_TALLIED] = [[10, 20, 50], 12];

export function nearest(page) {
  const { collection, state, me } = page;
  // Where one site stores everything, its share is all of the nearest and all of the rest.
  const hasSites = collection.members.filter(({ entries }) => entries.low).length > 1;
  const tallies = [...categoricalFields(collection), ...(hasSites ? ["@site"] : [])];
  const options = {
    by: state.tally ?? groupingField(collection) ?? tallies[0],
    limit: Math.min(Number(state.nearest ?? 20), COUNTS.at(-1), me.limits.max_page),
    explain: true,
  };
  remember({ tally: options.by });
  const load = page.withSubject((subject) => answered(page, subject, options));
  return card(
    h("h2", null, isOfBrains(collection) ? "Who resembles it?" : "Which networks look like it?"),
    row(
      !!options.by && option("Tally", "tally", fieldChoices([...tallies, options.by]), options.by),
      option(
        "Among the nearest",
        "nearest",
        COUNTS.map((count) => [count, String(count)]),
        options.limit,
      ),
      switchOption("Other sites only", "others", state),
    ),
    answerArea("nearest", [options, state.filter, state.others], load, "Searching…"),
  );
}

function listedOnly({ collection, state, me }, subject) {
  if (!state.others) return filterOf(state.filter);
  const field = collection.batch;
  const own = { "@site": subject.site ?? me.site, ...subject.metadata }[field];
  if (own == null) throw new Error(`To list other sites only, this network needs its ${field}.`);
  return filterOf(clausesText([...clausesOf(state.filter), [field, "ne", String(own)]]));
}

export const needsFit = (page, subject) => !!(subject.hash.profile || namesAFit(page.state));

// Naming the batch would ask for a fit, and without a profile the search should go by shape.
export const aboutSubject = (page, subject) =>
  needsFit(page, subject) ? page.fitFor(subject) : { ...subject.body, person: page.state.person };

function why(entry, { by_shape: byShape }) {
  const { features, shared_most: shared, differs_most: differing } = entry;
  const title = [h("h3", null, `Why ${entry.name} is alike`), h("p", null, entry.explanation)];
  const listed = (names, inWords) =>
    facts(names.map((name) => [format.feature(name), inWords(features[name])]));
  if (byShape) {
    const shown = (value) => (Number.isInteger(value) ? format.whole(value) : format.number(value));
    const values = (f) => `${shown(f.subject_value)} in this network, and ${shown(f.value)} in ${entry.name}`;
    return [title, listed(Object.keys(features), values)];
  }
  const cells = Object.entries(features).map(([name, { z, subject_z: own }]) => {
    const cell = { name, lines: [own, z].map((each) => (each == null ? "–" : format.signed(each))) };
    if (differing.includes(name))
      return { ...cell, band: "differ most", strength: Math.abs(own - z) / 2, dotted: true };
    if (!shared.includes(name)) return cell;
    return { ...cell, band: own > 0 ? "both high" : "both low", strength: (own + z) / 2 };
  });
  const brain = brainFigure(cells, "that are coloured, with dotted amber for a difference");
  const part = (f) =>
    `z is ${format.signed(f.subject_z)} in this network, and ${format.signed(f.z)} in ${entry.name}. It adds ${format.signed(f.contribution, 2)} to the similarity of ${entry.similarity.toFixed(2)}.`;
  return [
    title,
    h("div", { class: "columns roomy" }, figure("pair", pairBlocks(cells), PAIR_CAPTION), brain.figure),
    listed([...shared, ...differing], part),
  ];
}

function tally({ nearest: entries, make_up: makeUp, people, searched }, by) {
  const isOfPeople = people < searched || entries.some((entry) => entry.same_person);
  const among = isOfPeople ? "the nearest other people" : `the ${entries.length} nearest`;
  const bars = tallyBars(makeUp.slice(0, MOST_TALLIED), by, among);
  return figure("tally", bars, "A share counts only as far as it passes the grey base rate.");
}

async function answered(page, subject, options) {
  const { collection } = page;
  const path = `${collectionPath(collection.name)}/nearest`;
  const body = { ...aboutSubject(page, subject), ...options, filter: listedOnly(page, subject) };
  const answer = await api(path, { body });
  const entries = answer.nearest;
  const pair = h("div", { class: "part", id: "pair", "aria-live": "polite" });
  const whyButton = (entry) => {
    const onclick = () => fill(pair, why(entry, answer)).scrollIntoView();
    return h("button", { class: "small", "aria-label": `Why is ${entry.name} alike?`, onclick }, "Why?");
  };
  const columns = [
    ...entryColumns(collection),
    ...(entries.some((entry) => entry.same_person)
      ? [sortable("Whose", (entry) => (entry.same_person ? "the same person" : "another"))]
      : []),
    similarityColumn(answer.similarity_by),
    ["Reason", whyButton],
    ...metadataColumns(entries, { first: [body.by, body.batch, ...(body.covariates ?? [])] }),
  ];
  return [
    verdict(
      "nearest",
      answer.summary,
      answer,
      csvButton(`${collection.name}-nearest.csv`, path, { body }),
    ),
    closedSites(collection, answer, "are as similar", { path, body }),
    entries.length > 0 && [
      !!options.by && tally(answer, options.by),
      table(columns, entries),
      fieldsLeftOut(entries),
      fill(pair, why(entries.find((entry) => !entry.same_person) ?? entries[0], answer)),
    ],
    methodsFold("nearest", answer),
  ];
}
