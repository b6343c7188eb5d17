// From values to places on an axis.

export function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values)
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 0];
}

// Maps values to pixels, with a little room at both ends, and offers round tick values.
export function linear([low, high], start, end, tickCount = 5) {
  const room = (high - low || Math.abs(high) || 1) * 0.05;
  const [from, to] = [low - room, high + room];
  const scale = (value) => start + ((value - from) / (to - from)) * (end - start);
  const rough = (to - from) / tickCount;
  const step = [1, 2, 5, 10]
    .map((k) => k * 10 ** Math.floor(Math.log10(rough)))
    .find((size) => size >= rough);
  const first = Math.ceil(from / step);
  scale.ticks = Array.from({ length: Math.floor(to / step) - first + 1 }, (_, k) =>
    Number(((first + k) * step).toPrecision(12)),
  );
  return scale;
}
