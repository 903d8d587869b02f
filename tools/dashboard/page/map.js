// The map: sites on a ring, their nodes inside them, and a moving line for each transfer.
import { api, byId, shape, size, update } from "./common.js";

const WIDTH = 170, HEADING = 34, ROW = 24;
// Heartbeats and this page's own questions stay below this many bytes a second.
const QUIET = 2048;

let nodes = [], head, flows = [], previous;

function layOut() {
  const locations = [...new Set(nodes.map(node => node.location))].sort();
  const sites = locations.map(location => {
    const members = nodes.filter(node => node.location === location);
    return { location, members, height: HEADING + ROW * members.length + 8 };
  });
  const tallest = Math.max(0, ...sites.map(site => site.height));
  const radius = sites.length < 2 ? 0
    : Math.max(220, (WIDTH + 70) / 2 / Math.sin(Math.PI / sites.length));
  const flatness = Math.max(0.75, tallest / WIDTH);
  sites.forEach((site, i) => {
    const angle = 2 * Math.PI * i / sites.length - Math.PI / (sites.length === 2 ? 1 : 2);
    site.x = radius * Math.cos(angle);
    site.y = radius * flatness * Math.sin(angle);
  });
  return sites;
}

const rateBetween = (senders, receivers) => flows
  .filter(flow => senders.some(node => node.id === flow.from) &&
                  receivers.some(node => node.id === flow.to))
  .reduce((sum, flow) => sum + flow.rate, 0);

function drawNode(node, site, y) {
  const local = rateBetween(site.members, [node]);
  const note = node.state !== "up" ? node.state
    : local > QUIET ? `↓ ${size(local)}/s` : node.name === head ? "head" : "";
  const name = node.name.length > 11 ? `${node.name.slice(0, 10)}…` : node.name;
  return shape("g", {},
    shape("title", {}, `${node.name}: ${node.state}`),
    shape("circle", { class: node.state, cx: 18, cy: y - 4, r: 5 }),
    shape("text", { x: 30, y }, name),
    shape("text", { class: "faint", x: WIDTH - 12, y, "text-anchor": "end" }, note));
}

const drawSite = site =>
  shape("g", { transform: `translate(${site.x - WIDTH / 2} ${site.y - site.height / 2})` },
    shape("rect", { class: "site", width: WIDTH, height: site.height, rx: 10 }),
    shape("text", { class: "title", x: 13, y: 23 }, site.location),
    site.members.map((node, i) => drawNode(node, site, HEADING + ROW * i + 14)));

// Each direction bends to its own side.
function drawFlow(from, to) {
  const rate = rateBetween(from.members, to.members);
  if (from === to || rate <= QUIET) return [];
  const dx = to.x - from.x, dy = to.y - from.y, bend = 36 / Math.hypot(dx, dy);
  const aside = share => [from.x + dx / 2 - dy * bend * share, from.y + dy / 2 + dx * bend * share];
  const [x, y] = aside(0.5), angle = Math.atan2(dy, dx) * 180 / Math.PI;
  // The label stands beside the arrow, on the outer side of the bend.
  const [labelX, labelY] = aside(0.95), outward = labelX - x;
  const anchor = Math.abs(outward) < 6 ? "middle" : outward > 0 ? "start" : "end";
  return [
    shape("path", {
      class: "flow", d: `M${from.x} ${from.y} Q${aside(1)} ${to.x} ${to.y}`,
      "stroke-width": Math.min(6, 1 + Math.log10(rate / QUIET)).toFixed(1),
    }),
    shape("path", { class: "arrow", d: "M9 0 -7 7 -3 0 -7 -7z", transform: `translate(${x} ${y}) rotate(${angle})` }),
    shape("text", { class: "rate", x: labelX, y: labelY + 4, "text-anchor": anchor }, `${size(rate)}/s`),
  ];
}

function draw() {
  const sites = layOut();
  if (sites.length === 0) return;
  const pairs = sites.flatMap(from => sites.map(to => [from, to]));
  const links = pairs.filter(([from, to]) => sites.length <= 8 && from.location < to.location)
    .map(([from, to]) => shape("path", { class: "link", d: `M${from.x} ${from.y} ${to.x} ${to.y}` }));
  const side = Math.max(290, ...sites.map(site => Math.abs(site.x) + WIDTH / 2 + 10));
  const top = Math.min(...sites.map(site => site.y - site.height / 2)) - 15;
  const bottom = Math.max(...sites.map(site => site.y + site.height / 2)) + 15;
  byId("map").setAttribute("viewBox", [-side, top, 2 * side, bottom - top].join(" "));
  update(byId("map"), [...links, ...pairs.flatMap(pair => drawFlow(...pair)), ...sites.map(drawSite)]);
}

export function showSites(status) {
  ({ nodes, head } = status);
  draw();
}

export async function refreshTransfers() {
  const key = flow => `${flow.from} ${flow.to}`;
  const latest = await api("traffic").then(reply => reply.flows, () => []);
  const now = performance.now() / 1000;
  flows = latest.filter(flow => flow.bytes > previous?.bytes.get(key(flow))).map(flow => (
    { ...flow, rate: (flow.bytes - previous.bytes.get(key(flow))) / (now - previous.time) }));
  previous = { time: now, bytes: new Map(latest.map(flow => [key(flow), flow.bytes])) };
  draw();
}
