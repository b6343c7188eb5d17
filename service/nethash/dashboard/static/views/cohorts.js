import { api, collectionPath } from "../api.js";
import { answerArea } from "../areas.js";
import { featureExplorer, onScale, scaledName } from "../charts/explorer.js";
import { figure } from "../charts/figure.js";
import { forest, strips } from "../charts/rows.js";
import { filterOf } from "../controls/filter.js";
import { fieldsOfGroups, groupControls, groupsOf } from "../controls/groups.js";
import {
  adjustingControls,
  adjustingOf,
  allFieldChoices,
  chosenBatch,
  describeControl,
  describedOf,
  option,
  personOption,
  switchOption,
} from "../controls/options.js";
import { askAsStudy } from "../controls/study.js";
import { card, empty, fold, h, heading, row } from "../dom.js";
import { furtherTables } from "../findings.js";
import * as format from "../format.js";
import { csvButton, methodsFold, verdict } from "../results.js";
import { remember } from "../route.js";

const METHODS = [
  ["", "The best that these entries allow (standard)"],
  ["adjusted", "System by system, with covariates"],
  ["subjects", "Motifs only, one value for each subject"],
  ["pooled", "Motifs only, pooled as in the paper"],
];
const DOTS = "Each dot is a network, and the bar is the mean.";
const NO_CONCLUSION = ["heterogeneous", "unequal-densities"];

export function cohorts(context) {
  const { collection, state } = context;
  const title = heading("Cohorts", "Where do two groups differ?");
  const groups = groupsOf(context);
  if (!groups.a && !groups.b && !Object.keys(collection.fields).length) {
    const command = h("code", null, "nethash push --metadata");
    return [
      title,
      card(
        empty(
          "Groups are chosen by metadata, and these entries have none. Add it with ",
          command,
          ".",
        ),
      ),
    ];
  }
  remember(groups);
  const method = state.method ?? (state.strata ? "subjects" : undefined);
  const adjusts = !method || method === "adjusted";
  const inQuestion = fieldsOfGroups(groups);
  // What the user has not chosen is left to the service, so that every client gets one answer.
  const options = {
    method,
    person: state.person,
    describe: describedOf(state),
    drop_outliers: method !== "pooled" && !!state.drop,
    ...(adjusts && { ...adjustingOf(context, inQuestion), batch: chosenBatch(context) }),
    ...(method === "subjects" && { strata: state.strata }),
  };
  const { plain, conditions } = groupControls({ ...context, state: { ...state, ...groups } }, groups);
  const fitting = adjusts
    ? adjustingControls(context, inQuestion, collection.covariates, { splitsByScanner: true })
    : personOption(context);
  const strata = [["", "All together"], ...allFieldChoices(collection)];
  return [
    title,
    card(
      row(plain, fitting),
      method !== "pooled" &&
        row(switchOption("Leave out networks far from the rest", "drop", state)),
      conditions,
      describeControl(context, inQuestion),
      fold(
        "cohort-options",
        "Method options",
        row(
          option("Method", "method", METHODS, method ?? "", { strata: null }),
          method === "subjects" && option("Compare within", "strata", strata, state.strata ?? ""),
        ),
        !adjusts,
      ),
      adjusts && askAsStudy(context, () => ({ ...options, ...filtersOf(groups) })),
    ),
    card(
      answerArea(
        "cohorts",
        [groups, options],
        () => compared(collection, groups, options),
        "Comparing…",
      ),
    ),
  ];
}

const filtersOf = ({ a, b }) => ({ a: filterOf(a), b: filterOf(b) });

async function compared(collection, groups, options) {
  const body = { ...filtersOf(groups), ...options };
  if (!body.a || !body.b) return empty("Give each group at least one condition to begin.");
  const path = `${collectionPath(collection.name)}/cohorts`;
  const answer = await api(path, { body });
  const hasFeatures = Object.keys(answer.features ?? {}).length > 0;
  return [
    verdict(
      "cohorts",
      answer.summary,
      answer,
      csvButton(`${collection.name}-cohorts.csv`, path, { body }),
    ),
    hasFeatures
      ? byFeature(answer, (feature) => api(path, { body: { ...body, feature } }))
      : byMotif(answer),
    furtherTables("cohorts", answer, path, body),
    methodsFold("cohorts", answer),
  ];
}

const minus = ({ a, b }) => `${a.name} minus ${b.name}`;

const estimateText = (answer, test, evidence) =>
  `${minus(answer)} is ${format.number(test.difference)}, with a 95% interval of ${format.interval(test.interval)} (${evidence}).`;

function byFeature(answer, askAbout) {
  return featureExplorer("cohorts", answer, {
    title: `${answer.a.name}, beside ${answer.b.name}`,
    caption: `Each cell has the difference, ${minus(answer)}, and its q-value.`,
    meaning: minus(answer),
    upClose: async (name, scale) => upClose(await askAbout(name), scale),
  });
}

function upClose(answer, scale) {
  const { feature, a, b, batches } = onScale(answer.detail, scale);
  const [overall, name] = [onScale(answer.features[feature], scale), scaledName(feature, scale)];
  const names = [...batches.map((each) => `${each.batch} (${each.a}, ${each.b})`), "All together"];
  return [
    h("h2", null, name),
    h("p", null, estimateText(answer, overall, format.pEquals(overall.qvalue, "q"))),
    figure("distributions", strips([answer.a, answer.b], [a, b], `${name}, adjusted`), DOTS),
    batches.length > 1 &&
      figure(
        "estimates",
        forest(names, [{ title: name, estimates: [...batches, overall] }], minus(answer)),
        `The 95% interval within each ${format.fieldName(answer.methods.options.batch)}, with the two groups' sizes in brackets. A difference that rests on one of them deserves doubt.`,
      ),
  ];
}

function byMotif(answer) {
  const holds = !answer.warnings.some(({ code }) => NO_CONCLUSION.includes(code));
  const motifs = Object.entries(answer.motifs).map(([name, test]) => {
    const values = [answer.a, answer.b].map((cohort) => cohort.motifs[name].values);
    return h(
      "div",
      null,
      h("h2", null, format.feature(name)),
      holds && h("p", null, test.reason ?? estimateText(answer, test, format.pEquals(test.pvalue))),
      figure(
        `${name} distributions`,
        strips([answer.a, answer.b], values, `${format.feature(name)} (scaled moment)`),
        DOTS,
      ),
    );
  });
  return h("div", { class: "columns roomy" }, motifs);
}
