// The public API, called with the user's own key. The key lasts as long as the browser tab.

import { saveFile } from "./dom.js";
import { capital, labelOf, spelled } from "./words.js";

const KEY = "nethash-key";

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export const collectionPath = (name) => `collections/${encodeURIComponent(name)}`;

// The service's own words for these are meant for programmers.
const PLAINLY = {
  "no-entry": "This entry was removed, or your site may not see it.",
};

function adviceFor({ code, limit, message }) {
  const bound = limit?.toLocaleString("en");
  switch (code) {
    case "missing":
      return "Fill this in.";
    case "string_too_short":
      return limit === 1 ? "Fill this in." : `Write at least ${bound} characters.`;
    case "string_too_long":
      return `Shorten this to ${bound} characters.`;
    case "string_pattern_mismatch":
      return "This is not in the right form. Check it for a slip.";
    case "too_short":
      return `Choose at least ${bound}.`;
    case "too_long":
      return `Choose at most ${bound}.`;
    case "greater_than":
      return `Enter a number above ${bound}.`;
    case "greater_than_equal":
      return `Enter ${bound} or more.`;
    case "less_than":
      return `Enter a number below ${bound}.`;
    case "less_than_equal":
      return `Enter ${bound} or less.`;
    case "int_parsing":
    case "int_parsing_size":
    case "int_from_float":
    case "int_type":
      return "Enter a whole number.";
    case "float_parsing":
    case "float_type":
    case "finite_number":
      return "Enter a number.";
    case "bool_parsing":
      return "Enter true or false.";
    case "literal_error":
      return "This is not one of the choices.";
    default:
      return `${capital(spelled(message))}.`;
  }
}

const faultOf = (fault) => ({ path: fault.path, advice: adviceFor(fault) });

function messageOf({ reason, detail }, faults) {
  const named = ({ path: [name], advice }) => (name ? `${labelOf(name)}: ${advice}` : advice);
  if (faults.length) return [...new Set(faults.map(named))].join(" ");
  return PLAINLY[reason] ?? (detail && spelled(detail));
}

const failure = (message, isTemporary) => Object.assign(new Error(message), { isTemporary });

async function send(path, { method, body, query = {} }) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const search = new URLSearchParams(
    given.map(([name, v]) => [name, typeof v === "object" ? JSON.stringify(v) : v]),
  );
  let response;
  try {
    response = await fetch(`v1/${path}?${search}`, {
      method: method ?? (body ? "POST" : "GET"),
      headers: key.get() ? { Authorization: `Bearer ${key.get()}` } : {},
      body: body instanceof Blob ? body : JSON.stringify(body),
    });
  } catch {
    throw failure("The service did not answer. Check your connection, and try again.", true);
  }
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const faults = (problem.fields ?? []).map(faultOf);
  const error = failure(
    messageOf(problem, faults) ?? `The service answered ${response.status}. Try again shortly.`,
    response.status === 429 || response.status >= 500,
  );
  Object.assign(error, { reason: problem.reason, refusal: problem.refusal, faults });
  if (response.status === 401)
    dispatchEvent(new CustomEvent("signed-out", { detail: error.message }));
  throw error;
}

export async function api(path, options = {}) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

// It gives the start of the saved answer's headline.
export async function saveCsv(filename, path, options = {}) {
  const response = await send(path, { ...options, query: { ...options.query, format: "csv" } });
  // The byte-order mark makes Excel read the file as UTF-8.
  saveFile(filename, new Blob(["\ufeff", await response.blob()], { type: "text/csv" }));
  return JSON.parse(response.headers.get("X-Summary"))?.replace(/\.{3}$/, "");
}
