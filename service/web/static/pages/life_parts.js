// The crack forecast, and the review of gears, bearings and couplings.

import { h } from "../dom.js";
import { amount, day, number, sentence, share, words } from "../format.js";
import { badge, card, facts, faultNote, note, table, tag } from "../parts.js";

const lastInspection = ({ inspection }) => ["Last inspection", inspection ? day(inspection.time) : "None recorded"];

// For a crack that an inspection has found.
export function crackCard(crack, isCritical) {
  if (crack.depth_mm === null) return card("Crack growth", note(`No forecast: ${crack.reason}.`));
  const marked = (text) => [text, crack.provisional && [" ", tag("provisional")]];
  const due = day(crack.next_inspection_at);
  return card(
    "Crack growth",
    h("p", `An inspection found a crack of ${amount(crack.initial_depth_mm, "mm")}.`),
    facts(
      lastInspection(crack),
      ["Calculated depth", marked(amount(crack.depth_mm, "mm")), `critical at ${amount(crack.critical_depth_mm, "mm")}`],
      ["Time to the critical depth", marked(crack.time_to_critical)],
      !isCritical && ["Next inspection", crack.inspection_overdue ? badge("warning", `Overdue since ${due}`) : due],
    ),
    note(`${sentence(crack.reason)}.`),
  );
}

// For a shaft without a known crack. The assumed flaw only sets the date, and so stands under it.
export function inspectionCard(crack) {
  if (crack.depth_mm === null) return card("When to inspect", note(`No forecast: ${crack.reason}.`));
  const flaw = `a flaw of ${amount(crack.initial_depth_mm, "mm")} that nobody saw on ${day(crack.since)}`;
  const growth = !crack.growing
    ? "would not grow under the recent loads, so the longest interval applies"
    : crack.years_to_critical === 0
      ? "could have become dangerous by now"
      : `would become dangerous in ${crack.time_to_critical}, and an inspection is due halfway there at the latest`;
  return card(
    "When to inspect",
    h("p", "No crack is on record."),
    facts(lastInspection(crack), [
      "Next inspection",
      [crack.inspection_overdue ? "At the next stop" : `By ${day(crack.next_inspection_at)}`, crack.provisional && [" ", tag("provisional")]],
    ]),
    note(tag("assumed"), ` The date allows for the worst case: ${flaw} ${growth}. Nothing says that there is one.`),
  );
}

export function componentsCard({ review, gears, bearings, reason, provisional, at_most, blind }) {
  const cases = Object.entries(review.load_cases_pct).map(([shaft, loads]) => [
    words(shaft),
    ...["steady", "oscillating", "start"].map((each) => amount(loads[each], "%", 0)),
  ]);
  const adequate = blind ? "Was adequate" : review.at_least ? "Adequate for what was seen" : "Adequate";
  const verdict = (part) =>
    part.adequate === null ? "Not yet known" : part.adequate ? adequate : badge("warning", "Exceeded");
  const parts = Object.entries(review.parts).map(([name, part]) => [
    name,
    number(part.service_factor, 2),
    number(part.needed_factor, 2),
    verdict(part),
  ]);
  const teeth = Object.entries(gears).flatMap(([name, gear]) =>
    Object.entries(gear).map(([place, tooth]) => [`${name}, ${place}`, share(tooth.damage), tooth.life]),
  );
  const rolling = Object.entries(bearings).map(([name, bearing]) => [
    name,
    bearing.l10_h > 876_600 && !at_most
      ? "over 100 years"
      : `${at_most ? "at most " : ""}${amount(bearing.l10_h, "h", 0)}`,
    amount(bearing.used_pct, "%"),
  ]);
  const described = teeth.length + rolling.length > 0;
  return card(
    "Gears, bearings and couplings",
    blind && faultNote(blind, "These loads and lives rest on the time before."),
    h(
      "ul.reasons",
      review.findings.map((finding) => h("li", sentence(finding))),
    ),
    table(["Shaft", ">Steady", ">Oscillating", ">Start"], cases),
    note("Load cases, in % of rated torque. A dash: not yet measured.", review.at_least && " Some are lower bounds."),
    table(["Part", ">Service factor", ">Needed", "Verdict"], parts),
    table(["Teeth", ">Life used", "Life left"], teeth),
    table(["Bearing", ">L10 life", ">Used"], rolling),
    described && reason && note(`${sentence(reason)}.`),
    described && provisional && note(tag("provisional"), " These lives rest on under a week of samples."),
  );
}
