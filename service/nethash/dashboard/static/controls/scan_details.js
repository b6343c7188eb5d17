// Where a dropped scan is from, its age and the like. None of it enters the address.

import { field, h, select } from "../dom.js";
import * as format from "../format.js";
import { isOfBrains, wordsFor } from "../words.js";
import { groupingField, numericFields, varyingFields, visibleSites, withUnit } from "./fields.js";
import { typed } from "./filter.js";
import { adjustingOf } from "./options.js";

const MOST_OFFERED = 4;
const ELSEWHERE = "another hospital";

// The fields of a dropped scan that its questions need. The rest of its row stays here.
export function neededFields(context) {
  const { batch, covariates = context.collection.age_and_sex, person } = adjustingOf(context);
  const byDefault = ["person", "participant_id"].find((name) => name in context.collection.fields);
  return [batch, ...covariates, person ?? byDefault].filter((name) => name && name !== "@entry");
}

function offeredFields(context) {
  const { collection } = context;
  const likely = varyingFields(collection).filter((name) => name !== groupingField(collection));
  likely.sort((a, b) => /age|sex/i.test(b) - /age|sex/i.test(a));
  const optional = isOfBrains(collection) ? likely.slice(0, MOST_OFFERED) : [];
  return [...new Set([collection.batch, ...neededFields(context), ...optional])];
}

function siteChoice(id, { collection, me }, known) {
  const sites = new Set([me.site, ...visibleSites(collection), known ?? me.site, ELSEWHERE]);
  return select(id, [...sites].map((site) => [site, site]), known ?? me.site);
}

// A box for each field, filled from `metadata`. `values` gives those that the user has changed.
export function detailBoxes(prefix, context, metadata = {}) {
  const { collection } = context;
  const boxes = offeredFields(context).map((name) => {
    const [id, known] = [`${prefix}-${encodeURIComponent(name)}`, collection.fields[name] ?? []];
    const control =
      name === "@site"
        ? siteChoice(id, context, metadata[name])
        : h("input", { id, class: "short", list: `${id}-values`, value: metadata[name] });
    const options = known.map((value) => h("option", { value: String(value) }));
    const what = name === "@site" ? "site" : withUnit(collection, format.fieldName(name));
    const label = `${prefix === "own" ? "This" : "The"} ${wordsFor(collection).scan}'s ${what}`;
    const shown = [field(label, control), h("datalist", { id: `${id}-values` }, options)];
    return { name, known, control, shown, first: control.value };
  });
  const valueOf = ({ name, known, control }) => {
    const [text, isQuantity] = [control.value.trim(), numericFields(collection).includes(name)];
    const same = known.find((value) => String(value) === text);
    return name === "@site" ? text : (same ?? (text ? typed(text, { isQuantity }) : null));
  };
  // One that is put back must still undo its earlier change.
  const changed = () => boxes.filter((box) => (box.wasChanged ||= box.control.value !== box.first));
  return {
    fields: boxes.map(({ shown }) => shown),
    values: () => Object.fromEntries(changed().map((box) => [box.name, valueOf(box)])),
  };
}
