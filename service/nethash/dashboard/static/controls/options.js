// Options that several views offer.

import { checkbox, field, fold, h, select } from "../dom.js";
import * as format from "../format.js";
import { change } from "../route.js";
import { isOfBrains, wordsFor } from "../words.js";
import { categoricalFields, varyingFields } from "./fields.js";

// A labelled choice that edits one part of the address.
export const option = (label, name, choices, value, alsoSet = {}) =>
  field(
    label,
    select(name, choices, value, (chosen) => change({ ...alsoSet, [name]: chosen })),
  );

export const switchOption = (label, name, state) =>
  checkbox(name, label, !!state[name], (isOn) => change({ [name]: isOn ? 1 : null }));

export const fieldChoices = (names) =>
  [...new Set(names)].map((name) => [name, format.fieldName(name)]);

export const allFieldChoices = (collection) =>
  fieldChoices(["@site", ...Object.keys(collection.fields)]);

// An address drops what is empty, and no declared field's name begins with @.
const NO_COVARIATES = "@none";

// The request's options for the fit. The fields `inQuestion` cannot be allowed for.
// Until the user changes a tick, `covariates` is undefined, which leaves them to the service.
export function adjustingOf({ collection, state }, inQuestion = []) {
  const batch = state.batch ?? collection.batch;
  const covariates = state.covariates
    ?.split("\n")
    .filter((name) => ![NO_COVARIATES, batch, ...inQuestion].includes(name));
  return { batch, covariates, person: state.person, linear: !!state.linear };
}

// The standard batch is left to the service, so that it has one address.
export const chosenBatch = ({ collection, state }) =>
  state.batch === collection.batch ? undefined : state.batch;

export const namesAFit = (state) => !!(state.batch || state.covariates || state.reference);

export function personOption({ collection, state }) {
  const words = wordsFor(collection);
  const choices = [
    ["", "the field “person”, or the name's sub- label"],
    ...fieldChoices([...varyingFields(collection), state.person ?? ""].filter(Boolean)).filter(
      ([name]) => name !== "@entry",
    ),
    ["@entry", words.eachEntry],
  ];
  return option(words.person, "person", choices, state.person ?? "");
}

// `usual` are the covariates that the service takes by default, which start out ticked.
export function adjustingControls(context, inQuestion = [], usual = [], { splitsByScanner } = {}) {
  const { collection, state } = context;
  const { batch, covariates = usual } = adjustingOf(context, inQuestion);
  const offered = [...new Set([...varyingFields(collection), ...covariates])].filter(
    (name) => ![batch, ...inQuestion].includes(name),
  );
  const toggle = () => {
    const ticked = offered.filter((_, k) => ticks[k].control.checked);
    // Ticks that are put back ask the first question again.
    const isUsual = offered.every((name) => ticked.includes(name) === usual.includes(name));
    change({ covariates: isUsual ? null : ticked.join("\n") || NO_COVARIATES });
  };
  const ticks = offered.map((name, k) =>
    checkbox(`covariate-${k}`, name, covariates.includes(name), toggle),
  );
  const others = categoricalFields(collection).filter((name) => !inQuestion.includes(name));
  const andScanner = splitsByScanner && isOfBrains(collection) ? ", and any scanner field" : "";
  const batches = [
    ["", format.fieldName(collection.batch)],
    ...fieldChoices(["@site", ...others, batch].filter((name) => name !== collection.batch)),
  ].map(([name, words]) => [name, words + andScanner]);
  return [
    option(wordsFor(collection).batch, "batch", batches, chosenBatch(context) ?? ""),
    personOption(context),
    ticks.length > 0 &&
      h("fieldset", null, h("legend", null, "Also allow for"), h("div", { class: "ticks" }, ticks)),
    covariates.length > 0 && switchOption("Numbers act as lines, not curves", "linear", state),
  ];
}

export const describedOf = (state) => state.describe?.split("\n");

export function describeControl({ collection, state }, inQuestion) {
  const chosen = describedOf(state) ?? [];
  const offered = [...new Set([...varyingFields(collection), ...chosen])].filter(
    (name) => !inQuestion.includes(name),
  );
  const toggle = () =>
    change({ describe: offered.filter((_, k) => ticks[k].control.checked).join("\n") });
  const ticks = offered.map((name, k) =>
    checkbox(`describe-${k}`, `Describe ${name}`, chosen.includes(name), toggle),
  );
  const summary = "Add fields to the table of who was compared";
  const list = h("div", { class: "ticks" }, ticks);
  return ticks.length > 0 && fold("describe", summary, list, chosen.length > 0);
}
