// A metadata filter, kept in the address as a list of [field, operator, value].

import { field, h, select } from "../dom.js";
import { forgetDrafts, form } from "../forms.js";
import * as format from "../format.js";
import { change, current } from "../route.js";
import { groupingField, withUnit } from "./fields.js";

const OPERATORS = {
  eq: "is",
  ne: "is not",
  gte: "is at least",
  lte: "is at most",
  gt: "is above",
  lt: "is below",
};

export function clausesOf(text) {
  try {
    const clauses = JSON.parse(text ?? "[]");
    if (clauses.every((clause) => clause.length === 3 && Object.hasOwn(OPERATORS, clause[1])))
      return clauses;
  } catch {
    // falls through to the message
  }
  throw new Error("The filter in this address is damaged. Open the view again from the menu.");
}

// Leading zeros mark a code, unless only a number makes sense.
export function typed(text, { isQuantity = false } = {}) {
  if (text === "true" || text === "false") return text === "true";
  if (isQuantity && /^[-+−]?[1-9]\d{0,2}(,\d{3})+$/.test(text))
    throw new Error(`The comma in ${text} could mark decimals or thousands. Leave it out.`);
  const isNumber = /^[-+−]?(\d{1,15}([.,]\d*)?|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(text);
  const isCode = !isQuantity && /^0\d/.test(text);
  return isNumber && !isCode ? Number(text.replace(",", ".").replace("−", "-")) : text;
}

// Of two bounds of one kind, both must hold.
function bound(operator, earlier, text) {
  const value = typed(text, { isQuantity: true });
  const isStricter = operator.startsWith("g") ? value > earlier : value < earlier;
  return earlier === undefined || isStricter ? value : earlier;
}

// The filter as the API takes it. Several values of one field are alternatives.
export function filterOf(text) {
  const filter = new Map();
  for (const [name, operator, value] of clausesOf(text)) {
    const either = [...new Set([typed(value), value])];
    const known = filter.get(name) ?? (operator === "eq" ? [] : {});
    if (Array.isArray(known) !== (operator === "eq"))
      throw new Error(`The filter gives ${name} both a value and a bound. Remove one.`);
    if (operator === "eq") filter.set(name, [...known, ...either]);
    else
      filter.set(name, {
        ...known,
        [operator]:
          operator === "ne"
            ? [...(known.ne ?? []), ...either]
            : bound(operator, known[operator], value),
      });
  }
  return filter.size ? Object.fromEntries(filter) : null;
}

const words = ([name, operator, value]) =>
  `${format.fieldName(name)} ${OPERATORS[operator]} ${value}`;
export const clausesText = (clauses) => (clauses.length ? JSON.stringify(clauses) : null);

// The parts of the address that what is typed in the page's filters would change.
export function typedConditions() {
  const changes = [...document.querySelectorAll("form[data-filter]")].flatMap((part) => {
    const [which, operator, value] = [...part.elements].slice(0, 3).map((control) => control.value);
    if (!value.trim()) return [];
    const name = part.dataset.filter;
    // A new bound takes the place of one of its kind.
    const stays = ([other, kind]) =>
      other !== which ||
      ((kind === "eq") === (operator === "eq") && (kind !== operator || ["eq", "ne"].includes(kind)));
    const kept = clausesOf(current()[name]).filter(stays);
    const text = clausesText([...kept, [which, operator, value.trim()]]);
    filterOf(text); // it throws if the value cannot be read
    return [[name, text]];
  });
  return Object.fromEntries(changes);
}

// Adds what is typed in every filter of the page, since the page is then drawn anew.
export function addTyped() {
  const changes = typedConditions();
  document.querySelectorAll("form[data-filter]").forEach(forgetDrafts);
  change(changes);
}

// `name` is the part of the address that it edits.
export function filterControl({ collection, state }, name = "filter", label = "Filter by") {
  const fields = Object.keys(collection.fields);
  const clauses = clausesOf(state[name]);
  if (!fields.length && !clauses.length) return null;
  // The address may be ahead of the page.
  const remove = (clause) => {
    const kept = clausesOf(current()[name]).filter((other) => words(other) !== words(clause));
    change({ [name]: clausesText(kept) });
  };

  const suggestions = h("datalist", { id: `${name}-values` });
  const suggest = (chosen) =>
    suggestions.replaceChildren(
      ...(collection.fields[chosen] ?? []).map((value) => h("option", { value: String(value) })),
    );
  const first = groupingField(collection) ?? fields[0];
  const which = select(
    `${name}-field`,
    fields.map((name) => [name, withUnit(collection, name)]),
    first,
    suggest,
  );
  const operator = select(`${name}-operator`, Object.entries(OPERATORS));
  const value = h("input", {
    id: `${name}-value`,
    class: "short",
    list: suggestions.id,
    required: true,
    autocomplete: "off",
  });
  suggest(first);

  const chips = clauses.map((clause) =>
    h(
      "button",
      {
        class: "chip",
        type: "button",
        "aria-label": `Remove: ${words(clause)}`,
        onclick: () => remove(clause),
      },
      `${words(clause)} ✕`,
    ),
  );
  const controls = [
    field(label, which),
    field("Condition", operator),
    field("Value", value),
    h("button", null, "Add"),
  ];
  const made = form(addTyped, controls, h("div", { class: "chips" }, chips));
  made.dataset.filter = name;
  made.append(suggestions);
  return made;
}
