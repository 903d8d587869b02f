// The three charts of this node's last minutes. The replicator keeps running totals.
import { api, byId, element, size } from "./common.js";

const change = (field, before, after) => after[field] - before[field];

const plots = {
  hits: {
    format: value => `${Math.round(value)}%`,
    axis: { max: 100 },
    lines: [{
      label: "Hit ratio", colour: "--accent", dots: true,
      value: (before, after) => after.reads > before.reads
        ? 100 * change("hits", before, after) / change("reads", before, after) : null,
    }],
  },
  wan: {
    format: value => `${size(value)}/s`,
    bytes: true,
    lines: [{
      label: "Fetched", colour: "--gold",
      value: (before, after) =>
        change("wan_bytes", before, after) / Math.max(1, change("time", before, after)),
    }],
  },
  predicted: {
    format: size,
    bytes: true,
    lines: [
      { label: "Read", colour: "--accent", value: (_, after) => after.predicted_read_bytes },
      { label: "Made", colour: "--gold", value: (_, after) => after.predicted_bytes },
    ],
  },
};

let samples = [];

const colour = name => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const clock = seconds => new Date(1000 * seconds).toLocaleTimeString("en-GB");

function describe(plot) {
  const datasets = plot.lines.map(line => ({
    label: line.label,
    data: samples.slice(1).map((sample, i) => line.value(samples[i], sample)),
    borderColor: colour(line.colour), backgroundColor: `${colour(line.colour)}22`,
    borderWidth: 2, pointRadius: line.dots ? 1.5 : 0, fill: true, spanGaps: true, clip: false,
    cubicInterpolationMode: "monotone",
  }));
  // Steps that are powers of two make round sizes.
  const highest = Math.max(4096, ...datasets.flatMap(set => set.data.map(value => value ?? 0)));
  const stepSize = plot.bytes ? 2 ** Math.ceil(Math.log2(highest / 4)) : 25;
  const text = colour("--faint");
  const options = {
    animation: false, maintainAspectRatio: false, interaction: { mode: "index", intersect: false },
    plugins: {
      legend: { display: datasets.length > 1, align: "end", labels: { color: text, boxWidth: 10, boxHeight: 10 } },
      tooltip: { callbacks: { label: item => `${item.dataset.label}: ${plot.format(item.raw)}` } },
    },
    scales: {
      x: { grid: { display: false }, ticks: { color: text, maxTicksLimit: 4, maxRotation: 0 } },
      y: {
        min: 0, suggestedMax: highest, ...plot.axis, grid: { color: colour("--line") },
        ticks: { color: text, stepSize, callback: plot.format },
      },
    },
  };
  return { data: { labels: samples.slice(1).map(sample => clock(sample.time)), datasets }, options };
}

export function drawCharts() {
  for (const [id, plot] of Object.entries(plots)) {
    if (!window.Chart) {
      byId(id)?.replaceWith(element("p", { class: "faint" }, "Install libjs-chart.js to see this."));
      continue;
    }
    Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
    plot.chart ??= new Chart(byId(id), { type: "line" });
    Object.assign(plot.chart, describe(plot)).update();
  }
}

export async function refreshCharts() {
  ({ samples } = await api("series"));
  drawCharts();
}
