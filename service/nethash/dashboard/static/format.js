// Numbers and values, as people read them.

import { FEATURE_NAMES } from "./served.js";

export const whole = (count) => count.toLocaleString("en");
export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;
export const number = (value) =>
  value == null ? "–" : String(Number(value.toPrecision(3))).replace("-", "−");
export const signed = (value, decimals = 1) =>
  `${value < 0 ? "−" : "+"}${Math.abs(value).toFixed(decimals)}`;
export const centile = (value) => (value < 1 ? "<1" : value >= 99 ? ">99" : value.toFixed(0));
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
export const time = (iso) =>
  iso ? new Date(iso).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" }) : "–";

export const probability = (p) => (p == null ? "no test" : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const pEquals = (p, letter = "p") =>
  `${letter} ${p < 0.001 ? "" : "= "}${probability(p)}`.replaceAll(" ", "\u00a0");
export const level = (share) => `${Number((100 * share).toPrecision(6))}%`;

// A one-sided interval has null at its open end.
export function interval(ends) {
  if (!ends) return "no test";
  const [low, high] = ends.map(number);
  if (ends[0] === null) return `${high} or less`;
  return ends[1] === null ? `${low} or more` : `${low} to ${high}`;
}

export function count(cell) {
  if (cell.value !== null) return whole(cell.value);
  if (cell.low === 0 && cell.high === 1e9) return "withheld";
  if (cell.estimate != null) return `about ${whole(cell.estimate)} (${cell.low} to ${cell.high})`;
  return cell.low === 0
    ? `fewer than ${whole(cell.high + 1)}`
    : `${whole(cell.low)} to ${whole(cell.high)}`;
}

export const text = (value) =>
  value == null ? "(none)" : typeof value === "string" ? value : JSON.stringify(value);
const isNested = (value) => value?.constructor === Object;
const pairValue = (value) => {
  if (isNested(value)) return `(${pairs(value)})`;
  return Array.isArray(value) ? `[${value.map(pairValue).join(", ")}]` : fieldName(text(value));
};
export const pairs = (object) =>
  Object.entries(object)
    .map(([name, value]) => `${fieldName(name)}: ${pairValue(value)}`)
    .join(" · ");
export const fieldName = (field) => (field === "@site" ? "storing site" : field);

const FEATURES = new Map(Object.entries(FEATURE_NAMES));

export function feature(name) {
  const [first, second] = name.split(":");
  if (second === undefined) return FEATURES.get(name) ?? name;
  return first === second ? `Within ${first}` : `${first} with ${second}`;
}

const NEGATIVES = { zero: "set to zero", abs: "made positive", keep: "kept" };

export const recipe = (steps) =>
  [
    steps.symmetrize === "max"
      ? "Stronger direction of each pair"
      : "Mean of each pair's two directions",
    `negative weights ${NEGATIVES[steps.negatives]}`,
    steps.transform && `${steps.transform} transform`,
    steps.threshold !== null && `weights above ${steps.threshold} kept`,
    steps.top && `strongest ${percent(steps.top)} of pairs kept`,
    steps.binarize ? "every edge counts alike" : "edges count by weight",
  ]
    .filter(Boolean)
    .join("; ");
