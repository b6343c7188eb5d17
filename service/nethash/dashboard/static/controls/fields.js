// What a collection's metadata fields are good for, by their declared types or else their values.

const SAMPLED_VALUES = 20;

export const visibleSites = ({ members, open_sites: open }) =>
  members
    .filter(({ site, entries }) => entries.low && open.includes(site))
    .map(({ site }) => site);

const declaredField = ({ declared_fields: declared }, name) =>
  Object.hasOwn(declared, name) ? declared[name] : null;

export function withUnit(collection, name) {
  const unit = declaredField(collection, name)?.unit;
  return unit ? `${name} (${unit})` : name;
}

const typeOf = (collection, name) => declaredField(collection, name)?.type;

// Where fields are declared, those that name a person or hold free text cannot be fitted.
const isFittable = (collection, name) =>
  !Object.keys(collection.declared_fields).length ||
  ["number", "category", "date"].includes(typeOf(collection, name));

export const varyingFields = (collection) =>
  Object.keys(collection.fields).filter(
    (name) => collection.fields[name].length > 1 && isFittable(collection, name),
  );

export const numericFields = (collection) =>
  varyingFields(collection).filter((name) =>
    typeOf(collection, name)
      ? typeOf(collection, name) !== "category"
      : collection.fields[name].some((value) => typeof value === "number"),
  );

// Those whose values can name groups. A full sample of numbers is a measurement.
export const categoricalFields = (collection) =>
  varyingFields(collection).filter((name) => {
    if (typeOf(collection, name)) return typeOf(collection, name) === "category";
    const values = collection.fields[name];
    return values.length < SAMPLED_VALUES || typeof values[0] === "string";
  });

// The likeliest to hold a diagnosis, or a graph's label.
export function groupingField(collection) {
  const few = categoricalFields(collection).filter((name) => collection.fields[name].length <= 12);
  const isText = (name) => typeof collection.fields[name][0] === "string";
  return (
    few.find((name) => /group|diagnos|^dx|cohort/i.test(name)) ??
    categoricalFields(collection).find((name) => /^(graph_)?(label|class|target|y)$/i.test(name)) ??
    few.find(isText)
  );
}
