// A metadata filter, kept in the address as a list of [field, operator, value].

import { field, h, row, select } from "../dom.js";
import { change } from "../route.js";

const OPERATORS = {
  eq: "is",
  ne: "is not",
  gte: "is at least",
  lte: "is at most",
  gt: "is above",
  lt: "is below",
};

function clausesOf(text) {
  try {
    const clauses = JSON.parse(text ?? "[]");
    if (clauses.every((clause) => clause.length === 3 && Object.hasOwn(OPERATORS, clause[1])))
      return clauses;
  } catch {
    // falls through to the message
  }
  throw new Error("The filter in this address is damaged. Open the view again from the menu.");
}

function typed(text) {
  if (text === "true" || text === "false") return text === "true";
  return /^-?(0|[1-9]\d*)(\.\d+)?$/.test(text) ? Number(text) : text;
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
        [operator]: operator === "ne" ? [...(known.ne ?? []), ...either] : typed(value),
      });
  }
  return filter.size ? Object.fromEntries(filter) : null;
}

const words = ([name, operator, value]) => `${name} ${OPERATORS[operator]} ${value}`;
export const describeFilter = (text) => clausesOf(text).map(words).join(", ");

// `name` is the part of the address that it edits.
export function filterControl({ collection, state }, name = "filter", label = "Filter by") {
  const fields = Object.keys(collection.fields);
  const clauses = clausesOf(state[name]);
  if (!fields.length && !clauses.length) return null;
  const save = (list) => change({ [name]: list.length ? JSON.stringify(list) : null });

  const suggestions = h("datalist", { id: `${name}-values` });
  const suggest = (chosen) =>
    suggestions.replaceChildren(
      ...(collection.fields[chosen] ?? []).map((value) => h("option", { value: String(value) })),
    );
  const first = categoricalField(collection) ?? fields[0];
  const which = select(
    `${name}-field`,
    fields.map((text) => [text, text]),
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

  const add = (event) => {
    event.preventDefault();
    const clause = [which.value, operator.value, value.value.trim()];
    const compatible = ([other, kind]) =>
      other !== clause[0] || (kind === "eq") === (clause[1] === "eq");
    save([...clauses.filter(compatible), clause]);
  };
  const chips = clauses.map((clause) =>
    h(
      "button",
      {
        class: "chip",
        type: "button",
        "aria-label": `Remove: ${words(clause)}`,
        onclick: () => save(clauses.filter((other) => other !== clause)),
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
  return h(
    "form",
    { onsubmit: add },
    row(controls, h("div", { class: "chips" }, chips)),
    suggestions,
  );
}

// A field with a handful of text values, which makes a good first choice.
export function categoricalField({ fields }) {
  const few = (values) => values.length > 1 && values.length <= 12 && typeof values[0] === "string";
  return Object.keys(fields).find((name) => few(fields[name]));
}
