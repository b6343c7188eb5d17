// Takes a dropped scan: a hash file, or a raw network that the server may hash.

import { api, collectionPath } from "../api.js";
import { loadInto } from "../areas.js";
import { checkbox, field, fill, h, notice, row, select } from "../dom.js";
import { attempt, form } from "../forms.js";
import { change } from "../route.js";
import { isOfBrains, READ_OPTIONS, READ_SWITCHES, wordsFor } from "../words.js";
import { readHashFile } from "./hash_files.js";
import { detailBoxes } from "./scan_details.js";
import { standardName } from "../charts/brain.js";
import { KNOWN_ATLASES } from "../served.js";

const HINTS = { header: "true or false", labels: "true or false", axis: "0, 1 or 2" };
// Hashes stay in this tab's memory. The address has a random word for each file, so that Back
// leads to the file that was open then, or to none.
const opened = new Map();

export function openedScans({ collection, state }) {
  const file = opened.get(state.file);
  return file?.collection === collection.name ? file.scans : [];
}

function use({ collection, details }, scans) {
  const [word, entered] = [crypto.getRandomValues(new Uint32Array(1))[0].toString(36), details.values()];
  opened.set(word, {
    collection: collection.name,
    scans: scans.map((scan) => ({ ...scan, metadata: { ...scan.metadata, ...entered } })),
  });
  change({ entry: null, file: word, part: null });
}

export function scanChooser(page) {
  const context = { ...page, details: detailBoxes("next", page) };
  const next = h("div", null, !context.collection.accept_networks && refusal(context, "FILE"));
  // A browser reports no choice of the file that the input already holds.
  const forget = () => (input.value = "");
  const cancel = () => {
    forget();
    fill(next);
  };
  const open = (files) => files.length && loadInto(next, () => examine(files, context, cancel), "Reading…");
  const onchange = () => open([...input.files]);
  const input = h("input", { id: "upload", type: "file", onclick: forget, onchange });
  const hover = (over) => (event) => {
    event.preventDefault();
    zone.classList.toggle("over", over);
    if (event.type !== "drop" || !event.dataTransfer.files.length) return;
    const files = [...event.dataTransfer.files];
    if (files.length > 1) forget();
    else input.files = event.dataTransfer.files;
    open(files);
  };
  const zone = h(
    "div",
    { class: "drop", ondragover: hover(true), ondragleave: hover(false), ondrop: hover(false) },
    field(`Drop a ${wordsFor(context.collection).scan} or its hash file here`, input),
    isOfBrains(context.collection) && form(() => {}, context.details.fields),
    next,
  );
  return zone;
}

async function examine([file, ...others], context, cancel) {
  if (others.length)
    throw new Error(`You dropped ${others.length + 1} files, and none was opened. Drop one at a time.`);
  const scans = await readHashFile(file);
  if (scans) return use(context, scans);
  if (context.collection.accept_networks) return offerToSend(file, context, cancel);
  return [notice("warning", "Nothing was sent."), refusal(context, file.name)];
}

const YEO_SYSTEMS = 7;
const NO_ATLAS = "none";

const shellWord = (text) =>
  /^[\w./:-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

// The choice of atlas, and the command that hashes a file as the collection does.
function hashingOf({ collection, me }, filename) {
  const { atlases } = collection;
  const input = filename.replace(/^-/, "./-");
  const output = `${input.replace(/(.)\.\w+$/, "$1")}.hash.jsonl`;
  const command = h("code", { class: "command" });
  const write = (atlas) => {
    const words = [
      ...["nethash", "hash", input, "--collection", collection.name],
      ...(atlas ? [atlas === NO_ATLAS ? "--systems" : "--atlas", atlas] : []),
      ...["--url", new URL(".", location).href.replace(/\/$/, ""), "-o", output],
    ];
    fill(command, words.map(shellWord).join(" "));
  };
  const standards = new Set((collection.systems ?? []).map(standardName).filter(Boolean));
  const builtIn = KNOWN_ATLASES.filter(({ name }) => !atlases.some((own) => own.name === name));
  const offered = [...atlases, ...(standards.size >= YEO_SYSTEMS ? builtIn : [])];
  const choices = offered.map(({ name, regions }) => [name, `${name} (${regions} regions)`]);
  const first = (atlases.find(({ site }) => site === me.site) ?? atlases[0])?.name ?? "";
  const none = "None: no system-by-system answers";
  if (collection.systems?.length) choices.push(["", "The one that its labels show"], [NO_ATLAS, none]);
  else choices.push(["", none]);
  const atlas = select("atlas", choices, first, write);
  write(first);
  return {
    atlas,
    choice: offered.length > 0 && row(field("The scan's atlas", atlas)),
    instructions: [
      h(
        "p",
        null,
        "With your key in NETHASH_KEY, run this, and drop the file that it writes here:",
      ),
      command,
    ],
  };
}

function refusal(context, filename) {
  const { choice, instructions } = hashingOf(context, filename);
  const reason = `${context.collection.name} accepts no raw networks, so make the hash on this computer.`;
  return [h("p", null, reason), choice, instructions];
}

function offerToSend(file, context, cancel) {
  const { collection } = context;
  const { atlas, choice, instructions } = hashingOf(context, file.name);
  const inputs = Object.entries(READ_OPTIONS).map(([name, label]) =>
    field(label, h("input", { name, class: "short", placeholder: HINTS[name] })),
  );
  const switches = Object.entries(READ_SWITCHES).map(([name, label]) => checkbox(name, label, false));
  const reading = h("details", null, h("summary", null, "Reading options"), row(inputs, switches));
  const send = async (source) => {
    // Only the extension goes with it: a file's name can identify a patient.
    const query = {
      ...Object.fromEntries(new FormData(source)),
      atlas: atlas.value,
      ...Object.fromEntries(switches.map(({ control }) => [control.id, control.checked || null])),
      filename: `network${file.name.match(/\.\w{1,8}$/)?.[0] ?? ""}`,
    };
    const { hashes, refused } = await api(`${collectionPath(collection.name)}/hash`, {
      body: file,
      query,
    }).catch((error) => {
      reading.open ||= !error.isTemporary; // the remedy is likely to be among them
      throw error;
    });
    const skipped = refused.map(({ part, detail }) => ({
      message: `Part ${part} was skipped: ${detail}`,
    }));
    use(
      context,
      hashes.map(({ part, hash, notes }) => ({
        name: file.name + (part && `#${part}`),
        hash,
        metadata: {},
        notes: [...notes, ...skipped],
      })),
    );
  };
  return h(
    "form",
    { onsubmit: attempt(send) },
    notice(
      "warning",
      h("b", null, `The raw network ${file.name} will leave this computer. `),
      `The server at ${location.host} hashes it in memory and keeps nothing.`,
    ),
    choice,
    row(
      h("button", { class: "primary" }, "Send the network"),
      h("button", { type: "button", onclick: cancel }, "Cancel"),
    ),
    h("details", null, h("summary", null, "Keep it on this computer instead"), instructions),
    reading,
  );
}
