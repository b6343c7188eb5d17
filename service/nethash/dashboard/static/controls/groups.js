// Two groups, by the values of one field or by conditions. The address keeps each as a filter.

import { field, fold, row, select } from "../dom.js";
import { change } from "../route.js";
import { categoricalFields, groupingField, visibleSites } from "./fields.js";
import { clausesOf, clausesText, filterControl } from "./filter.js";
import { fieldChoices } from "./options.js";

const only = (name, value) => clausesText([[name, "eq", value]]);

const valuesOf = ({ collection }, name) =>
  name === "@site" ? visibleSites(collection) : (collection.fields[name] ?? []).map(String).sort();

const groupable = (context) =>
  [...categoricalFields(context.collection), "@site"].filter(
    (name) => valuesOf(context, name).length > 1,
  );

// Two of a field's values, with the controls second.
function firstGroups(context, name) {
  const values = valuesOf(context, name);
  const second = values.find((value) => /^(control|healthy|hc$|td$)/i.test(value)) ?? values[1];
  return {
    a: only(
      name,
      values.find((value) => value !== second),
    ),
    b: only(name, second),
  };
}

// As the address has them, or else a likely pair.
export function groupsOf(context) {
  const { a, b } = context.state;
  const name = groupingField(context.collection) ?? groupable(context)[0];
  return a || b || !name ? { a, b } : firstGroups(context, name);
}

// The fields whose values name the groups. One that narrows both alike can still be allowed for.
export function fieldsOfGroups({ a, b }) {
  const [first, second] = [a, b].map((text) => clausesOf(text).filter(([, kind]) => kind === "eq"));
  const isShared = (clause) =>
    [first, second].every((side) => side.some((other) => String(other) === String(clause)));
  return [...first, ...second].filter((clause) => !isShared(clause)).map(([name]) => name);
}

export function groupControls(context, groups) {
  const [a, b] = [groups.a, groups.b].map(clausesOf);
  const isPlain = [a, b].every((clauses) => clauses.length === 1 && clauses[0][1] === "eq");
  const name = isPlain && a[0][0] === b[0][0] ? a[0][0] : "";
  // Only what was chosen is written, since the address may be ahead of the page.
  const set = (changes) => change({ feature: null, ...changes });
  const side = (id, label, [[, , value]]) => {
    const values = [...new Set([...valuesOf(context, name), value])].map((text) => [text, text]);
    return field(
      label,
      select(`group-${id}`, values, value, (chosen) => set({ [id]: only(name, chosen) })),
    );
  };
  const fields = [
    ...(name ? [] : [["", "the conditions below"]]),
    ...fieldChoices([...groupable(context), name].filter(Boolean)),
  ];
  const sides = name === "" ? [] : [side("a", "Compare", a), side("b", "With", b)];
  const which = select("group-field", fields, name, (chosen) => {
    for (const { control } of sides) control.disabled = true; // they offer the old field's values
    set(firstGroups(context, chosen));
  });
  return {
    plain: [field("Groups go by", which), sides],
    conditions: fold(
      "conditions",
      "Define the groups by conditions",
      [
        row(filterControl(context, "a", "Group A")),
        row(filterControl(context, "b", "Group B")),
      ],
      !name,
    ),
  };
}
