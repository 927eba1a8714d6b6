// The latest spectrum of the steady torque, with its peaks named.

import { INK, chart, plain } from "../charts.js";
import { h } from "../dom.js";
import { amount, nameOf, when, words } from "../format.js";
import { badge, blinding, card, faultNote, note, table } from "../parts.js";

const MOST_LABELS = 7;

export function spectrumCard(drive, spectrum) {
  const unseen = blinding(drive, "peak_torque_pct");
  if (unseen) return card("Torque spectrum", faultNote(unseen));
  if (!spectrum) return card("Torque spectrum", note("None yet. It needs 20 s of steady torque, at 20 Hz or more."));
  const label = (peak) =>
    `${words(peak.name)}${peak.harmonic > 1 ? ` × ${peak.harmonic}` : ""}${peak.aliased ? " (aliased)" : ""}`;
  const peaks = [
    ...spectrum.peaks.map((peak) => ({ ...peak, label: label(peak) })),
    ...spectrum.unexplained.map((peak) => ({ ...peak, label: "Unexplained", odd: true })),
  ].sort((a, b) => b.amplitude_pct - a.amplitude_pct);
  const shown = peaks.filter((peak, at) => peak.odd || at < MOST_LABELS);
  const amplitudes = spectrum.amplitudes_pct.slice(1);
  const line = {
    x: amplitudes.map((_, at) => (at + 1) * spectrum.resolution_hz),
    y: amplitudes,
    mode: "lines",
    line: { color: INK, width: 1 },
    hovertemplate: "%{x:.2f} Hz, %{y:.2f} %<extra></extra>",
  };
  // Upright labels do not run into each other. On a log axis, a label's place is given as a logarithm.
  const annotations = shown.map((peak) => ({
    x: Math.log10(peak.frequency_hz),
    y: peak.amplitude_pct,
    text: plain(peak.label),
    textangle: -90,
    yanchor: "bottom",
    yshift: 3,
    showarrow: false,
    font: { size: 11 },
  }));
  const name = (peak) => (peak.odd ? badge("warning", peak.label) : peak.label);
  const rows = shown.map((peak) => [
    name(peak),
    amount(peak.frequency_hz, "Hz", 2),
    amount(peak.amplitude_pct, "%", 2),
  ]);
  const fault = drive.faults[spectrum.channel];
  const meaning = fault?.status === "clipped" ? "Clipping adds false harmonics." : "This spectrum is from before.";
  return card(
    "Torque spectrum",
    fault && fault.status !== "good" && faultNote(fault, meaning),
    note(
      `${nameOf(spectrum.channel)} at ${when(spectrum.time)}`,
      spectrum.pinion_rpm
        ? `, pinion at ${amount(spectrum.pinion_rpm, "rpm", 1)}.`
        : ". Without a speed, no peak is named.",
      spectrum.sidebands.map(
        (each) => ` ${words(each.mesh)} has sidebands of ${amount(each.ratio_pct, "%", 0)} of its amplitude.`,
      ),
    ),
    h(
      "div.beside",
      chart("spectrum", "Spectrum of the torque", [line], {
        x: { type: "log", title: "Hz", dtick: 1 },
        y: { title: "amplitude, % of rated", rangemode: "tozero" },
        height: 300,
        annotations,
      }),
      table(["Peak", ">Frequency", ">Amplitude"], rows),
    ),
  );
}
