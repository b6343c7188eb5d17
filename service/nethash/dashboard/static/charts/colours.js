// Colours that stay apart under colour blindness. A label has the same one in every view.

import * as format from "../format.js";
import { CATEGORIES, GREY } from "../served.js";
import { extent } from "./scales.js";

export * from "../served.js";

export const RULE = "#8996a3";
const VIRIDIS = [
  [68, 1, 84],
  [65, 68, 135],
  [42, 120, 142],
  [34, 168, 132],
  [122, 209, 81],
  [253, 231, 37],
];
const MOST_NUMBERS_AS_CATEGORIES = 7;

export function ramp(share) {
  const at = Math.min(Math.max(share, 0), 1) * (VIRIDIS.length - 1);
  const low = Math.min(Math.floor(at), VIRIDIS.length - 2);
  return VIRIDIS[low].map((channel, k) =>
    Math.round(channel + (at - low) * (VIRIDIS[low + 1][k] - channel)),
  );
}

export const rampKey = (low, high) => [
  { text: low },
  { colours: Array.from({ length: 24 }, (_, k) => `rgb(${ramp(k / 23)})`), text: high },
];

// Places go by all that the collection has, not by what one view happens to show.
export function categoryStyles(collection, field, texts) {
  const known = field === "@site" ? collection.open_sites : collection.fields[field];
  const ordered = [...new Set((known ?? []).map(format.text))].sort();
  ordered.push(...[...new Set(texts)].filter((text) => !ordered.includes(text)).sort());
  const places = new Map(ordered.slice(0, CATEGORIES.length).map((text, place) => [text, place]));
  return (text) =>
    places.has(text)
      ? { colour: CATEGORIES[places.get(text)], shape: places.get(text) }
      : { colour: GREY, shape: 1, isOther: true };
}

// A colour and a shape for each label, and the items of their legend. Many numbers get a ramp.
export function styles(collection, field, labels) {
  const counts = new Map();
  for (const label of labels) counts.set(label, (counts.get(label) ?? 0) + 1);
  const title = { text: `${format.fieldName(field)}:`, isTitle: true };
  const areNumbers = [...counts.keys()].every((label) => typeof (label ?? 0) === "number");
  if (areNumbers && counts.size > MOST_NUMBERS_AS_CATEGORIES) {
    const [low, high] = extent(counts.keys());
    const colourOf = (label) =>
      label == null ? GREY : `rgb(${ramp((label - low) / (high - low))})`;
    return {
      of: (label) => ({ colour: colourOf(label), shape: 0 }),
      key: [title, ...rampKey(format.number(low), format.number(high))],
    };
  }
  const styleOf = categoryStyles(collection, field, [...counts.keys()].map(format.text));
  const all = [...counts].map(([label, count]) => ({
    ...styleOf(format.text(label)),
    text: `${format.text(label)} (${format.whole(count)})`,
  }));
  const named = all.filter(({ isOther }) => !isOther).sort((a, b) => a.shape - b.shape);
  const others = named.length < all.length ? [{ colour: GREY, shape: 1, text: "others" }] : [];
  return { of: (label) => styleOf(format.text(label)), key: [title, ...named, ...others] };
}
