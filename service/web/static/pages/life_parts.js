// The crack forecast, and the review of gears, bearings and couplings.

import { h } from "../dom.js";
import { amount, day, number, sentence, share, words } from "../format.js";
import { badge, card, facts, faultNote, note, table, tag } from "../parts.js";

export function crackCard(crack) {
  if (crack.depth_mm === null) return card("Crack growth", note(`No forecast: ${crack.reason}.`));
  const depth = amount(crack.initial_depth_mm, "mm");
  const basis = crack.assumed
    ? [
        tag("assumed"),
        ` No crack is on record. This says how fast a flaw of ${depth} would grow, not that there is one.`,
      ]
    : `An inspection found a crack of ${depth}.`;
  const marked = (text) => [
    text,
    crack.assumed && [" ", tag("assumed")],
    crack.provisional && [" ", tag("provisional")],
  ];
  const due = day(crack.next_inspection_at);
  return card(
    "Crack growth",
    h("p", basis),
    facts(
      [
        "Last inspection",
        crack.inspection ? day(crack.inspection.time) : "None recorded",
        `counted from ${day(crack.since)}`,
      ],
      [
        crack.assumed ? "Such a flaw would now be" : "Calculated depth",
        marked(amount(crack.depth_mm, "mm")),
        `critical at ${amount(crack.critical_depth_mm, "mm")}`,
      ],
      ["Time to the critical depth", marked(crack.time_to_critical)],
      ["Next inspection", crack.inspection_overdue ? badge("warning", `Overdue since ${due}`) : due],
    ),
    !crack.assumed && note(`${sentence(crack.reason)}.`),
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
