// Numbers and values, as people read them.

export const whole = (count) => count.toLocaleString("en");
export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;
export const number = (value) =>
  value == null ? "–" : String(Number(value.toPrecision(3))).replace("-", "−");
export const percent = (share) => `${Number((100 * share).toPrecision(2))}%`;
export const time = (iso) =>
  iso ? new Date(iso).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" }) : "–";

export const probability = (p) => (p == null ? "no test" : p < 0.001 ? "< 0.001" : p.toFixed(3));
export const pEquals = (p) =>
  (p < 0.001 ? "p < 0.001" : `p = ${probability(p)}`).replaceAll(" ", "\u00a0");
export const interval = (ends) => (ends ? `${number(ends[0])} to ${number(ends[1])}` : "no test");

export function count(cell) {
  if (cell.value !== null) return whole(cell.value);
  return cell.low === 0
    ? `fewer than ${whole(cell.high + 1)}`
    : `${whole(cell.low)} to ${whole(cell.high)}`;
}

export const text = (value) =>
  value == null ? "(none)" : typeof value === "string" ? value : JSON.stringify(value);
export const pairs = (object) =>
  Object.entries(object)
    .map(([name, value]) => `${name}: ${text(value)}`)
    .join(" · ");
export const fieldName = (field) => (field === "@site" ? "Storing site" : field);

const MOTIFS = {
  triangle: "Triangles",
  vshape: "V-shapes",
  threestar: "Three-stars",
  fourcycle: "Four-cycles",
};
export const motif = (name) => MOTIFS[name] ?? name;
