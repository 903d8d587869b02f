// What the parts of the page share. Text only ever enters the document as text nodes, so a file's
// name cannot become markup.

export const byId = id => document.getElementById(id);

export async function api(call, query = {}) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
  const response = await fetch(`api/${call}?${new URLSearchParams(query)}`, {
    headers: { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(15000),
  }).catch(() => {
    throw new Error("The dashboard's server does not answer. Is 'aspenfs dashboard' running?");
  });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { status: response.status });
  return body;
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat());
  return node;
}

export const element = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const shape = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const cell = (kind, ...children) => element("td", { class: kind }, ...children);

export const bar = (value, max, label, kind = "") =>
  element("progress", { class: kind, value, max, "aria-label": label });

export const emptyRow = text =>
  element("tr", {}, element("td", { class: "faint", colspan: 5 }, text));

// Replaces a container's children only if they differ, and keeps the keyboard's place among them.
export function update(container, children) {
  const old = [...container.childNodes];
  if (old.length === children.length && old.every((node, i) => node.isEqualNode(children[i]))) return;
  const focused = container.contains(document.activeElement) && document.activeElement.dataset.key;
  container.replaceChildren(...children);
  if (focused) container.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus();
}

// Calls `work` now, and again each time that it has ended and the page is in view.
export async function repeat(milliseconds, work) {
  for (;;) {
    if (!document.hidden) await work().catch(error => console.debug(error.message));
    await new Promise(resolve => setTimeout(resolve, milliseconds));
  }
}

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
  let unit = 0;
  for (; bytes >= 1023.5; unit++) bytes /= 1024;
  return `${bytes.toFixed(unit > 0 && bytes < 99.95 ? 1 : 0)} ${units[unit]}`;
}

export const count = number => number.toLocaleString("en");
export const percent = share => `${(100 * share).toFixed(share < 0.9995 ? 1 : 0)}%`;

// Spells out controls, format characters, and the bytes that were not UTF-8.
export const printable = name => name.replace(/[\p{Cc}\p{Cf}\uef80-\uefff]/gu, character => {
  const code = character.codePointAt(0), hex = code.toString(16).padStart(2, "0");
  return code < 0x80 || code >> 8 === 0xef ? `\\x${hex.slice(-2)}` : `\\u{${hex}}`;
});
