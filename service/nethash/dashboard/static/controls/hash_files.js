// Reads a hash file in the browser.

async function textOf(blob) {
  const bytes = new Uint8Array(await blob.arrayBuffer());
  return new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
}

// Each with its `name`, `hash` and `metadata`. Null for any other kind of file.
export async function readHashFile(file) {
  const head = await textOf(file.slice(0, 1 << 17));
  const isOne = /^\s*[[{]/.test(head) && /"scaled_moment"|"format"\s*:\s*"nethash/.test(head);
  return isOne ? hashesIn(await textOf(file), file.name) : null;
}

function hashesIn(text, filename) {
  let items;
  try {
    items = [JSON.parse(text)].flat();
  } catch {
    try {
      items = text
        .split(/[\r\n]+/)
        .filter((line) => line.trim())
        .map((line) => JSON.parse(line));
    } catch {
      throw new Error("The hash file is damaged or cut short. Copy it again.");
    }
  }
  const hashes = items.filter((item) => item?.hash ?? item?.motifs);
  if (!hashes.length) throw new Error("The file holds no hashes. Make one with nethash hash.");
  return hashes.map((item, k) => ({
    name: item.name ?? filename + (hashes.length > 1 ? `#${k + 1}` : ""),
    hash: item.hash ?? item,
    metadata: item.metadata ?? {},
  }));
}
