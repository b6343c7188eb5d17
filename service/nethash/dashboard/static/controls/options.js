// Options that several views offer.

import { field, select } from "../dom.js";
import * as format from "../format.js";
import { change } from "../route.js";

// A labelled choice that edits one part of the address.
export const option = (label, name, choices, value) =>
  field(
    label,
    select(name, choices, value, (chosen) => change({ [name]: chosen })),
  );

export const methodOption = (value) =>
  option(
    "Test",
    "method",
    [
      ["edgeworth", "Edgeworth (standard)"],
      ["adaptive", "Adaptive (sparse or regular networks)"],
    ],
    value,
  );

export const fieldChoices = (collection) =>
  ["@site", ...Object.keys(collection.fields)].map((name) => [name, format.fieldName(name)]);
