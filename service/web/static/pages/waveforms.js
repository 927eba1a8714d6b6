// Captured waveforms: a start's torque laid over that of earlier starts, and the signal behind an alarm.

import { items, text } from "../api.js";
import { GREY, INK, LINES, chart, limitLines } from "../charts.js";
import { amount, nameOf, when } from "../format.js";

const OVERVIEW_BUCKETS = 1500;
const MOST_KEPT = 12;
// A mill's start and that of one of its drives may be dated a little apart.
const NEAR_MS = 2000;
const kept = new Map();

export const shaftOf = (report, channel) => report.shafts[channel.replace("_torque", "")];

// Seconds after the start, and torque in % of rated, turned so that driving is positive. Bending has no rating.
function parse(csv, channel, rated_knm, lead_s) {
  const [head, ...lines] = csv.trim().split("\n");
  const column = head.split(",").findIndex((name) => name.startsWith(channel));
  if (column < 0) return null;
  const rows = lines.map((line) => line.split(","));
  const torques = rows.map((cells) => (cells[column] ? (100 * cells[column]) / (rated_knm ?? 100) : null));
  const sign = rated_knm && torques.reduce((sum, value) => sum + value, 0) < 0 ? -1 : 1;
  return { x: rows.map((cells) => Number(cells[0]) + lead_s), y: torques.map((value) => value && sign * value) };
}

// Null if the capture is no longer kept, or lacks the channel.
export async function readWaveform(path, report, channel, rated_knm) {
  const time = Date.parse(report.time);
  const [from, to] = [time - NEAR_MS, time + NEAR_MS].map((ms) => new Date(ms).toISOString());
  const capture = (await items(`${path}/waveforms`, { from, to })).find((each) => each.cause === "start");
  if (!capture) return null;
  const wave = await readCapture(path, capture, channel, rated_knm, (Date.parse(capture.time) - time) / 1000);
  return wave && { ...wave, id: capture.id, report };
}

async function readCapture(path, capture, channel, rated_knm, lead_s) {
  // A capture grows while its event goes on.
  const key = `${path} ${capture.id} ${capture.seconds} ${channel}`;
  if (!kept.has(key)) {
    kept.set(key, parse(await text(`${path}/waveforms/${capture.id}`), channel, rated_knm, lead_s));
    if (kept.size > MOST_KEPT) kept.delete(kept.keys().next().value);
  }
  return kept.get(key);
}

const pick = (wave, places, shift_s = 0, scale = 1) => ({
  x: places.map((at) => scale * (wave.x[at] - shift_s)),
  y: places.map((at) => wave.y[at]),
});

// Keeps the lowest and highest sample of each bucket, so that no peak is lost.
function thinned(wave) {
  const width = Math.ceil(wave.x.length / OVERVIEW_BUCKETS);
  const places = [];
  for (let first = 0; first < wave.x.length; first += width) {
    let [low, high] = [first, first];
    for (let at = first; at < Math.min(first + width, wave.x.length); at++) {
      if (wave.y[at] === null) continue;
      if (wave.y[low] === null || wave.y[at] < wave.y[low]) low = at;
      if (wave.y[high] === null || wave.y[at] > wave.y[high]) high = at;
    }
    places.push(Math.min(low, high), Math.max(low, high));
  }
  return pick(wave, places);
}

// The chosen start is the first, and is drawn last so that it lies on top.
function lines(waves, pointsOf, unit) {
  const line = (wave, at) => ({
    ...pointsOf(wave),
    name: at ? when(wave.report.time) : "This start",
    mode: "lines",
    line: { color: at ? GREY : INK, width: at ? 1 : 1.3 },
    opacity: at ? 1.1 - 0.2 * at : 1,
    hovertemplate: `%{x:.2f} ${unit}, %{y:.0f} %`,
  });
  return waves.map(line).reverse();
}

function mark(name, feature, x, ax = 30, ay = -24) {
  const size = `${feature.at_least ? "at least " : ""}${amount(Math.abs(feature.peak_pct), "%", 0)}`;
  const place = { x, y: Math.abs(feature.peak_pct), ax, ay, xanchor: ax > 0 ? "left" : "right" };
  return { ...place, text: `${name} ${size}`, arrowhead: 2, arrowwidth: 1, bgcolor: "rgba(255,255,255,0.85)" };
}

export function overview(key, waves, channel, limits) {
  const { switch_on, hump, short_circuits = [] } = shaftOf(waves[0].report, channel) ?? {};
  const { shapes, annotations } = limitLines(limits);
  // On a phone the three labels share one width, so each points another way.
  const marks = [
    switch_on && mark("Switch-on", switch_on, switch_on.after_s),
    hump && mark("Charge lifted", hump, hump.after_s, 30, 36),
    ...short_circuits.map((shock) => mark("Short circuit", shock, shock.after_s, -30, -48)),
  ];
  const atRight = annotations.map((label) => ({ ...label, x: 1, xanchor: "right" }));
  return chart(key, "Torque during the start", lines(waves, thinned, "s"), {
    x: { title: "s after the start" },
    y: { title: "% of rated" },
    height: 360,
    showlegend: true,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "reversed" },
    shapes,
    annotations: [...atRight, ...marks.filter(Boolean)],
  });
}

// Every sample around one shock, with the peaks of all starts at 0 ms.
export function closeUp(key, name, waves, shockOf) {
  const around = (wave) => {
    const { after_s } = shockOf(wave.report);
    const places = [...wave.x.keys()].filter((at) => wave.x[at] > after_s - 0.15 && wave.x[at] < after_s + 0.45);
    return pick(wave, places, after_s, 1000);
  };
  const shock = shockOf(waves[0].report);
  const label = mark(shock.rise_ms === null ? "Peak" : `Rise ${amount(shock.rise_ms, "ms", 0)}, peak`, shock, 0);
  return chart(
    key,
    `Torque around the ${name}`,
    lines(
      waves.filter((wave) => shockOf(wave.report)),
      around,
      "ms",
    ),
    {
      x: { title: "ms from the peak" },
      y: { title: "% of rated" },
      showlegend: false,
      annotations: [label],
    },
  );
}

// Those of `channels` that a capture has, which are either torques or the bending, on one chart.
export async function captureChart(path, capture, channels, rated_knm, limits) {
  const waves = await Promise.all(channels.map((name) => readCapture(path, capture, name, rated_knm[name], 0)));
  const unit = channels[0] in rated_knm ? "% of rated" : "MPa";
  const trace = (wave, at) =>
    wave && {
      ...thinned(wave),
      name: nameOf(channels[at]),
      mode: "lines",
      line: { color: LINES[2 * at].color, width: 1.2 },
      hovertemplate: `%{x:.3f} s, %{y:.1f} ${unit}`,
    };
  return chart(`capture ${capture.id}`, "The waveform behind the alarm", waves.map(trace).filter(Boolean).reverse(), {
    x: { title: `s after the ${capture.cause === "peak_torque" ? "peak" : capture.cause}` },
    y: { title: unit },
    height: 260,
    showlegend: channels.length > 1,
    ...limitLines(limits),
  });
}
