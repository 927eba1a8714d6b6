// Before and after an alignment.

import { h } from "../dom.js";
import { amount, number, sentence, when } from "../format.js";
import { note, small, table } from "../parts.js";

const LONGEST_YEARS = 100;
// A hundredth more bending takes a twentieth off the life, and two measurements differ by as much.
const LEAST_CHANGE = 0.1;

function gainOf({ before, after, gained_years, reason }) {
  if (gained_years === null) return `The life gained cannot be told: ${reason}.`;
  if (before.life === after.life) return `The shaft's life is ${after.life} either way.`;
  const shorter = Math.min(before.life_years, after.life_years);
  const isCapped = Math.max(before.life_years, after.life_years) > LONGEST_YEARS;
  const years = isCapped ? Math.floor(LONGEST_YEARS - shorter) : Math.abs(gained_years);
  if (years < LEAST_CHANGE * shorter) return "The shaft's life has hardly changed.";
  const months = years < 1 / 6 ? "under 2 months" : amount(12 * years, "months", 0);
  const text = years < 1 ? months : `${number(years, years < 10 ? 1 : 0)} years`;
  return `Life ${gained_years > 0 ? "gained" : "lost"}: ${isCapped ? "over " : ""}${text}.`;
}

export function beforeAndAfter(alignment, drive) {
  const { before, after } = alignment;
  const cell = (measured, unit, decimals) =>
    !measured
      ? h("span.quiet", "Not measured")
      : measured.warming
        ? [h("b", "Still warming"), small(`${amount(measured.value, unit, decimals)} so far`)]
        : [h("b", `${measured.at_least ? "at least " : ""}${amount(measured.value, unit, decimals)}`), small(when(measured.time))];
  const line = (title, field, ...shown) => [title, cell(before[field], ...shown), cell(after[field], ...shown)];
  const bends = drive.channels.includes("pinion_bending");
  const rows = [
    bends && line("Bending range", "bending_range_mpa", "MPa", 0),
    line("Pinion Delta-T", "delta_t_k", "K", 1),
    before.life && ["Shaft life left, at that bending", h("b", before.life), h("b", after.life)],
  ];
  return [
    bends && h("p.gain", gainOf(alignment)),
    table(["In steady running", "Before", "After"], rows.filter(Boolean)),
    [before, after].some((each) => each.delta_t_k?.warming) && note("Delta-T can be compared after two hours of running."),
    alignment.gained_years !== null && note(`${sentence(alignment.reason)}.`),
  ];
}
