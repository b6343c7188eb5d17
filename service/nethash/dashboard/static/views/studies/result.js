// A study's result, shown as Cohorts and Trend show theirs, with each site's estimate.

import { estimateOf, featureExplorer, onScale, scaledName } from "../../charts/explorer.js";
import { figure } from "../../charts/figure.js";
import { forest } from "../../charts/rows.js";
import { h } from "../../dom.js";
import { furtherTables } from "../../findings.js";
import * as format from "../../format.js";
import { csvButton, methodsFold, muted, verdict } from "../../results.js";
import { ABOUT_THESE_SITES } from "../../served.js";

export function result(answer, path) {
  if (!answer.answered) return h("p", { class: "sentence", role: "status" }, answer.summary);
  const { cohorts, outcome_step: step, study } = answer;
  const meaning = cohorts ? cohorts.join(" minus ") : `Change for each unit of ${study.outcome}`;
  const inCells = cohorts ? `the difference, ${meaning},` : `the change for ${step} more ${study.outcome},`;
  const download = csvButton(`${study.name}.csv`, path);
  return [
    verdict(cohorts ? "cohorts" : "trend", answer.summary, answer, download),
    muted(ABOUT_THESE_SITES),
    featureExplorer("study", answer, {
      title: cohorts ? cohorts.join(", beside ") : `As ${study.outcome} rises`,
      caption: `Each cell has ${inCells} and its q-value.`,
      meaning,
      step: step ?? 1,
      upClose: async (feature, scale) => bySite(answer, feature, scale, meaning),
      level: study.level,
    }),
    furtherTables("study", answer, path),
    methodsFold("study", answer),
  ];
}

function bySite({ features, summaries, study }, feature, scale, meaning) {
  const overall = onScale(features[feature], scale);
  const holders = summaries.filter(({ site }) => Object.hasOwn(overall.sites, site));
  const names = holders.map(({ site, people }) => `${site} (${people.all ?? `${people.a}, ${people.b}`})`);
  const estimates = [
    ...holders.map(({ site }) => overall.sites[site]),
    { estimate: estimateOf(overall), interval: overall.interval },
  ].map(({ estimate, interval }) => ({ difference: estimate, interval }));
  const kind = `${format.level(study.level)} interval`;
  const sentence = `${meaning} is ${format.number(estimateOf(overall))}, with a ${kind} of ${format.interval(overall.interval)} (${format.pEquals(overall.qvalue, "q")}).`;
  return [
    h("h2", null, scaledName(feature, scale)),
    h("p", null, sentence),
    figure(
      "estimates",
      forest([...names, "All together"], [{ title: scaledName(feature, scale), estimates }], meaning),
      `Each site's ${kind}, with its number of people in brackets. A finding that rests on one site deserves doubt.`,
    ),
  ];
}
