// A collection without profiles need not hold brains, so its pages speak of networks.

export const isOfBrains = (collection) => !!(collection?.has_profiles || collection?.systems);

const OF_BRAINS = {
  scan: "scan",
  scans: "scans",
  nodes: "regions",
  subject: "subject",
  batch: "Scanner effects go by",
  person: "People are told apart by",
  eachEntry: "nothing: each scan is another person",
  failed: "Looks failed",
};
const OF_NETWORKS = {
  scan: "network",
  scans: "networks",
  nodes: "nodes",
  subject: "network",
  batch: "Batches go by",
  person: "Repeats are told apart by",
  eachEntry: "nothing: no network is a repeat",
  failed: "Far out",
};

export const wordsFor = (collection) => (isOfBrains(collection) ? OF_BRAINS : OF_NETWORKS);

// The labels of the controls for reading a file, by the options that they set.
export const READ_OPTIONS = {
  format: "Format",
  variable: "Variable",
  sheet: "Sheet",
  header: "Header row",
  labels: "Label column",
  source: "Source column",
  target: "Target column",
  weight: "Weight column",
  split: "Split by column",
  nodes: "Node count",
  missing: "Missing marker",
  delimiter: "Delimiter",
  decimal: "Decimal mark",
  comment: "Comment mark",
  encoding: "Encoding",
  axis: "Axis",
};
export const READ_SWITCHES = {
  correlate: "It holds regions' time series",
  pool: "Average its networks",
};
const LABELS = new Map(
  Object.entries({ ...READ_OPTIONS, ...READ_SWITCHES, systems: "Atlas" }),
);

export const labelOf = (option) => LABELS.get(option) ?? capital(option.replaceAll("_", " "));

// The service marks an option as `name` or `name=value`, for each interface to spell its own way.
export const spelled = (message) =>
  message.replace(/`([a-z_]+)(?:=([^`]+))?`/g, (_, option, value) =>
    value && !Object.hasOwn(READ_SWITCHES, option)
      ? `“${labelOf(option)}: ${value}”`
      : `“${labelOf(option)}”`,
  );

export const capital = (text) => text[0].toUpperCase() + text.slice(1);
