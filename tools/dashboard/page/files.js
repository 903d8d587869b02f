// The hottest files, the browser, and the account of one file.
import { api, bar, byId, cell, count, element, emptyRow, printable, size, update } from "./common.js";

const HOTTEST_SHOWN = 6;

let directory = "1", pages = 1, chosen;

const link = (key, text, action, kind = "") =>
  element("button", { type: "button", class: `link ${kind}`, "data-key": key, title: text, click: action }, text);

const trend = file => file.potential > 0 ? "↗ rising" : file.potential < 0 ? "↘ falling" : "→ steady";

export async function refreshHottest() {
  const heat = await api("heat");
  const requests = file => file.reads + file.writes, most = Math.max(1, ...heat.files.map(requests));
  const rows = heat.files.slice(0, HOTTEST_SHOWN).map(file => element("tr", {},
    cell("wide", link(file.path, printable(file.path), () => choose(file.path, { path: file.path }))),
    cell("", bar(requests(file), most, "Requests", "heat")),
    cell("number", count(file.reads)), cell("number", count(file.writes)), cell("faint", trend(file))));
  byId("round").textContent = heat.round ? `in round ${heat.round}` : "";
  update(byId("hottest"), rows.length ? rows : [emptyRow("No round with requests has closed yet.")]);
}

function table(headings, rows) {
  return element("table", {},
    element("thead", {}, element("tr", {}, headings.map(text => element("th", {}, text)))),
    element("tbody", {}, rows));
}

function describeCopies(file) {
  return table(["Node", "Location", "Kind", "State"], file.replicas.map(copy => element("tr", {},
    cell("", copy.node), cell("faint", copy.location), cell("", copy.kind),
    cell(`state ${copy.state}`, copy.state))));
}

function describeDemand({ files: [file] }) {
  if (!file || file.reads + file.writes === 0)
    return element("div", { class: "faint" }, "No request in the last round.");
  const readers = Object.entries(file.nodes).filter(([, node]) => node.reads > 0)
    .map(([name, node]) => `${name} ${count(node.reads)}`).join(", ");
  return element("div", {}, `${count(file.reads)} reads${readers && ` (${readers})`} and `,
    `${count(file.writes)} writes in the last round; ${file.class}, ${trend(file)}.`);
}

const describeReasons = why =>
  element("pre", { tabindex: 0, "data-key": "why" }, why.text.trim().split("\n").map(printable).join("\n"));

async function refreshDetail() {
  const file = chosen;
  if (!file) return;
  const ask = (call, describe) => api(call, file.query).then(describe)
    .catch(error => element("div", { class: "down" }, printable(error.message)));
  const [copies, demand, reasons] = await Promise.all(
    [ask("replicas", describeCopies), ask("heat", describeDemand), ask("why", describeReasons)]);
  if (file !== chosen) return;
  update(byId("detail"), [element("h2", {}, printable(file.name)), copies,
    element("h3", {}, "Demand"), demand, element("h3", {}, "Why"), reasons]);
}

async function choose(name, query) {
  chosen = { name, query };
  await Promise.all([refreshDetail(), refreshListing()]);
  if (query.path) byId("detail").focus();
}

async function enter(inode) {
  [directory, pages] = [inode, 1];
  await refreshListing();
  (byId("entries").querySelector("button") ?? byId("trail").lastChild).focus();
}

function describeEntry(entry) {
  const name = printable(entry.name);
  const label = entry.type === "directory" ? link(entry.inode, `${name}/`, () => enter(entry.inode), "directory")
    : entry.type === "file" ? link(entry.name, name, () => choose(entry.name, { inode: entry.inode }))
    : element("span", { class: "faint" }, name);
  const holders = entry.holders.map(({ node, primary }) => element("span",
    { class: primary ? "chip primary" : "chip", title: primary ? "primary" : "ordinary copy" }, node));
  return element("tr", { class: chosen?.query.inode === entry.inode ? "chosen" : "" },
    cell("wide", label), cell("number faint", entry.type === "file" ? size(entry.size) : ""), cell("", holders));
}

async function refreshListing() {
  const inode = directory, entries = [];
  let page;
  try {
    for (let i = 0; i < pages && (!page || page.more); i++) {
      page = await api("list", { inode, after: entries.at(-1)?.name ?? "" });
      entries.push(...page.entries);
    }
  } catch (error) {
    if (error.status === 404) directory = "1";
    throw error;
  }
  if (inode !== directory) return;
  update(byId("trail"), page.trail.flatMap((step, i) => [
    ...i ? [element("span", {}, "/")] : [],
    link(step.inode, i ? printable(step.name) : "Top", () => enter(step.inode), "directory")]));
  update(byId("entries"), entries.length ? entries.map(describeEntry) : [emptyRow("This directory is empty.")]);
  byId("more").hidden = !page.more;
}

export const refreshFiles = () => Promise.all([refreshListing(), refreshDetail()]);

byId("more").addEventListener("click", () => {
  pages++;
  refreshListing();
});

byId("entries").addEventListener("keydown", event => {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const buttons = [...byId("entries").querySelectorAll("button")];
  if (step) buttons[buttons.indexOf(event.target) + step]?.focus();
  else if (event.key === "Backspace") [...byId("trail").querySelectorAll("button")].at(-2)?.click();
  else return;
  event.preventDefault();
});
