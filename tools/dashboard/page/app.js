// Health, the figures at the top and the table of nodes; and the timers of every part.
import { drawCharts, refreshCharts } from "./charts.js";
import { api, bar, byId, cell, count, element, percent, printable, repeat, size, update } from "./common.js";
import { refreshFiles, refreshHottest } from "./files.js";
import { refreshTransfers, showSites } from "./map.js";

function showHealth(word, kind, problems, notices = []) {
  const health = byId("health");
  health.className = `pill ${kind}`;
  if (health.textContent !== word) health.textContent = word;
  document.title = `${word} · AspenFS`;
  update(byId("problems"), [
    ...problems.map(text => element("li", {}, printable(text))),
    ...notices.map(text => element("li", { class: "notice" }, printable(text)))]);
}

function tile(label, value, note, kind = "") {
  return element("div", {}, element("dt", {}, label),
    element("dd", { class: kind }, value, element("small", {}, note)));
}

function showTiles(status) {
  const { nodes, predicted } = status;
  const up = nodes.filter(node => node.state !== "down").length;
  const total = field => nodes.reduce((sum, node) => sum + node[field], 0);
  const ready = status.standbys?.filter(standby => standby.ready).length;
  update(byId("tiles"), [
    tile("Nodes up", `${up} of ${nodes.length}`, `head: ${status.head ?? "unknown"}`, up < nodes.length ? "down" : ""),
    ...status.etcd ? [tile("Standbys ready", `${ready} of ${status.standbys.length}`,
      `etcd: ${status.etcd.healthy} of ${status.etcd.endpoints} healthy`, ready ? "" : "suspect")] : [],
    tile("Files and directories", count(Math.max(0, status.inodes - 1)), `${size(status.bytes)} in one copy`),
    tile("Below their floor", count(status.below_floor),
      status.below_floor ? "files lack a safe copy" : "every file has its copies", status.below_floor ? "suspect" : ""),
    tile("Stored", size(total("used")), `of ${size(total("capacity"))}`),
    tile("Hit ratio", status.reads ? percent(status.hit_ratio) : "–", `of ${count(status.reads ?? 0)} reads here`),
    tile("Predictions read", predicted?.copies ? percent(predicted.read / predicted.copies) : "–",
      `of ${count(predicted?.copies ?? 0)} copies here`),
  ]);
}

const byLocation = (a, b) => a.location.localeCompare(b.location) || a.name.localeCompare(b.name);

const describeNode = node => element("tr", {},
  cell("", node.name), cell("faint", node.location), cell(`state ${node.state}`, node.state),
  cell("number", size(node.used), element("span", { class: "faint" }, ` of ${size(node.capacity)}`)),
  cell("number", bar(node.used, node.capacity, "Share of capacity")));

async function refreshStatus() {
  let status;
  try {
    status = await api("status");
  } catch (error) {
    showHealth(error.status === 401 ? "Token needed" : "No answer", "down", [error.message]);
    byId("content").classList.add("outdated");
    return;
  }
  const problems = status.problems.length;
  showHealth(problems ? "Needs attention" : "Healthy", problems ? "down" : "up", status.problems, status.notices);
  byId("viewpoint").textContent = `as ${status.name} sees it · policy ${status.policy}`;
  byId("content").hidden = false;
  byId("content").classList.remove("outdated");
  showTiles(status);
  showSites(status);
  update(byId("nodes"), status.nodes.sort(byLocation).map(describeNode));
}

const system = matchMedia("(prefers-color-scheme: dark)");

function applyTheme() {
  const theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  byId("theme").setAttribute("aria-pressed", theme === "dark");
  drawCharts();
}

byId("theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
system.addEventListener("change", applyTheme);
applyTheme();

repeat(1000, refreshStatus);
repeat(2000, refreshTransfers);
repeat(5000, refreshCharts);
repeat(5000, refreshHottest);
repeat(5000, refreshFiles);
