import { api, collectionPath } from "../api.js";
import { answerArea } from "../areas.js";
import { featureExplorer, onScale, scaledName } from "../charts/explorer.js";
import { figure } from "../charts/figure.js";
import { fittedLine, forest } from "../charts/rows.js";
import { numericFields } from "../controls/fields.js";
import { filterControl, filterOf } from "../controls/filter.js";
import {
  adjustingControls,
  adjustingOf,
  chosenBatch,
  describeControl,
  describedOf,
  fieldChoices,
  option,
  switchOption,
} from "../controls/options.js";
import { askAsStudy } from "../controls/study.js";
import { card, empty, h, heading, row } from "../dom.js";
import { furtherTables } from "../findings.js";
import * as format from "../format.js";
import { csvButton, methodsFold, verdict } from "../results.js";
import { remember } from "../route.js";

export function trend(context) {
  const { collection, state } = context;
  const title = heading("Trend", "How do the networks change with a score, a dose or age?");
  const outcome = state.outcome ?? numericFields(collection)[0];
  if (!outcome)
    return [title, card(empty("A trend needs a numeric field, and these entries have none."))];
  remember({ outcome });
  const body = {
    ...adjustingOf(context, [outcome]),
    batch: chosenBatch(context),
    describe: describedOf(state),
    outcome,
    filter: filterOf(state.filter),
    drop_outliers: !!state.drop,
  };
  const outcomes = fieldChoices([...numericFields(collection), outcome]);
  return [
    title,
    card(
      row(
        option("Outcome", "outcome", outcomes, outcome),
        adjustingControls(context, [outcome], collection.covariates, { splitsByScanner: true }),
      ),
      row(switchOption("Leave out networks far from the rest", "drop", state)),
      row(filterControl(context, "filter", "Only entries with")),
      describeControl(context, [outcome]),
      askAsStudy(context, () => body),
    ),
    card(answerArea("trend", body, () => fitted(collection, body), "Fitting…")),
  ];
}

async function fitted(collection, body) {
  const path = `${collectionPath(collection.name)}/trend`;
  const answer = await api(path, { body });
  const { outcome, outcome_deviation: step } = answer;
  const download = csvButton(`${collection.name}-trend.csv`, path, { body });
  return [
    verdict("trend", answer.summary, answer, download),
    Object.keys(answer.features).length > 0 &&
      featureExplorer("trend", answer, {
        title: `As ${outcome} rises`,
        caption: `Each cell has the change for one standard deviation of ${outcome}, which is ${format.number(step)}, and its q-value.`,
        meaning: "Slope",
        step,
        upClose: async (feature, scale) =>
          upClose(await api(path, { body: { ...body, feature } }), scale),
      }),
    furtherTables("trend", answer, path, body),
    methodsFold("trend", answer),
  ];
}

function upClose({ detail: both, features, outcome, methods }, scale) {
  const [detail, overall] = [both, features[both.feature]].map((each) => onScale(each, scale));
  const name = scaledName(detail.feature, scale);
  const names = [...detail.batches.map(({ batch, size }) => `${batch} (${size})`), "All together"];
  const estimates = [...detail.batches, overall].map((e) => ({ ...e, difference: e.slope }));
  const sentence = `The slope is ${format.number(overall.slope)} for each unit of ${outcome}, with a 95% interval of ${format.interval(overall.interval)} (${format.pEquals(overall.qvalue, "q")}).`;
  return [
    h("h2", null, name),
    h("p", null, sentence),
    figure(
      "trend",
      fittedLine(detail, overall.slope, outcome, `${name}, adjusted`),
      "Each dot is a network, adjusted for what the fit allows for.",
    ),
    detail.batches.length > 1 &&
      figure(
        "slopes",
        forest(names, [{ title: name, estimates }], `Change for each unit of ${outcome}`),
        `The 95% interval within each ${format.fieldName(methods.options.batch)}. A trend that rests on one of them deserves doubt.`,
      ),
  ];
}
