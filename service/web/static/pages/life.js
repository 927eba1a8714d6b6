// What uses up the life of the pinion shaft, and what would lengthen it.

import { Problem, get, items } from "../api.js";
import { h } from "../dom.js";
import { NONE, amount, duration, number, sentence, share, when, words } from "../format.js";
import { badge, blind, card, choices, columns, facts, faultNote, lifeOf, note, row, small, table, tag, tiles } from "../parts.js";
import { goodmanChart, rainflowChart } from "./life_charts.js";
import { componentsCard, crackCard, inspectionCard } from "./life_parts.js";
import { openMill } from "./mill_frame.js";
import { gaugesCard, hasLife } from "./no_gauges.js";

export const REFRESH_S = 30;
const PHASES = {
  steady: "Steady running",
  start_stop: "Starts and stops",
  barring: "Barring",
  prior: "Before monitoring",
};
const SIGNALS = [
  ["pinion_bending", "Bending"],
  ["pinion_torque", "Shear"],
  ["plane_45", "45° plane"],
];
const STARTERS = { "e-lrs": "E-LRS", lrs: "Liquid starter", grid: "Grid starter" };
// What differs by less than this share has not changed.
const LEAST_CHANGE = 0.05;
// The label, least and most of each.
const CHANGES = {
  bending_range_mpa: ["Bending range, MPa", 0, 2000],
  starts_a_month: ["Starts a month", 0, 10_000],
  start_peak_pct: ["Start peak, %", 100, 2000],
};

function sharesCard(life) {
  if (!life.damage) return card("What uses the life", note("No damage has been counted."));
  const bar = (shares, phase) => {
    const pct = (100 * shares[phase]) / (Object.values(shares).reduce((sum, each) => sum + each) || 1);
    const text = pct > 0 && pct < 0.05 ? "<\u00a00.1\u00a0%" : amount(pct, "%", 1);
    return h("div.portion", h("div.bar", h("span", { style: `width:${pct.toFixed(1)}%` })), text);
  };
  const rows = Object.entries(PHASES).map(([phase, name]) => [
    name,
    bar(life.shares, phase),
    bar(life.shares_45, phase),
  ]);
  return card(
    "What uses the life",
    table(["Share of the damage", "Governing sum", "45° plane"], rows),
    note(
      "The governing sum is the one that sets the life. The 45° plane sees all of the torque, and so shows what starts do.",
    ),
    startCosts(life),
  );
}

function startCosts(life) {
  const cost = (label, hours) =>
    typeof hours === "number" && [label, hours < 1 / 60 ? "under a minute" : duration(3600 * hours)];
  const costs = [
    cost("On the governing sum", life.rates?.start_cost_h),
    cost("On the 45° plane", life.rates_45?.start_cost_h),
    cost("On the pinion's flanks", life.gear_start_cost?.contact_h),
  ].filter(Boolean);
  return costs.length > 0 && [h("h3", "One start costs as much as running for"), facts(...costs)];
}

// The one answer that the page leads with, as [severity, verdict, what to do]. It is never milder than the alarms.
function verdictOf(life, whatIf, crack, alarms) {
  if (life.cracked) {
    const isCritical = crack.years_to_critical === 0 || alarms.crack?.severity === "critical";
    const step = isCritical ? "Do not run the mill. Replace" : "Plan to replace";
    return [isCritical ? "critical" : "warning", `The shaft is cracked. ${step} the shaft.`, crack.finding];
  }
  if (life.blind) {
    const before = life.life_years === null ? "" : ` That time gave a life of ${life.life}.`;
    const meanwhile = `No damage is counted meanwhile, and all below rests on the time before it failed.${before}`;
    return ["blind", `The life is not being counted. Mend ${life.blind.channel} first.`, meanwhile];
  }
  if (life.life_years === null) return ["", "The shaft's life cannot be told.", `${sentence(life.reason)}.`];
  const left = life.life_years > 0 ? `The shaft has ${life.life} left, if the mill goes on as in the recent weeks.` : "The shaft's life is used up.";
  const none =
    life.life_years > 100
      ? "Gears and couplings are reviewed below."
      : "None of the cases below adds 5 % to the life.";
  const step = life.at_most
    ? "The true life is shorter than this. Mend the gauge or widen its range first."
    : !whatIf.actions.length && none;
  const severity = alarms.fatigue_life?.severity ?? (life.life_years > 0 ? "" : "critical");
  // A shaft that has used most of its life is in doubt, however lightly it now runs.
  if (alarms.fatigue_life?.unit !== "damage" || life.life_years === 0) return [severity, left, step];
  return [severity, `The shaft has used ${share(life.damage)} of its life. Have it inspected for cracks.`, [left, step].filter(Boolean).join(" ")];
}

// The recent weeks lag behind a shaft that is drifting out of line, or has just been aligned.
async function presentBending(path, drive, { now }) {
  const [range, usual] = [drive.bending_range_mpa, now?.bending_range_mpa];
  if (range === null || !usual || Math.abs(range / usual - 1) < LEAST_CHANGE || range > CHANGES.bending_range_mpa[2]) return null;
  const [{ life, life_years }] = (await get(`${path}/what-if`, { bending_range_mpa: range })).bending;
  if (life_years === null || life === now.life) return null;
  const ranges = `The latest bending range is ${amount(range, "MPa", 0)}, against ${amount(usual, "MPa", 0)} in those weeks.`;
  return `${ranges} If it stays there, the shaft has ${life}.`;
}

function verdictCard(life, whatIf, crack, alarms, present) {
  const [kind, verdict, step] = verdictOf(life, whatIf, crack, alarms);
  const actions = life.cracked ? [] : whatIf.actions.map((action) => h("li", action.text));
  const isDue = !life.cracked && crack.inspection_overdue;
  return h(
    `section.card.verdict.${kind}`,
    { "data-key": "Verdict" },
    h("h2", verdict, life.provisional && life.life_years !== null && !life.blind && [" ", tag("provisional")]),
    present && h("p", present),
    kind === "blind" && alarms.fatigue_life && h("p", badge(alarms.fatigue_life.severity), " ", alarms.fatigue_life.advice),
    step && h("p", step),
    actions.length > 0 && [h("h3", "What would lengthen the life"), h("ol.actions", actions)],
    isDue && h("p", "No crack is on record. Have the shaft inspected at the next stop, to make sure that it has none."),
  );
}

function basisCard(life) {
  return card(
    "What the life rests on",
    h(
      "ul.reasons",
      [`${sentence(life.reason)}.`, ...(life.range?.reasons ?? [])].map((reason) => h("li", reason)),
    ),
  );
}

function whatIfCard(view, life, whatIf, refusal) {
  if (!whatIf.now) return card("What if", note(`Nothing can be told: ${whatIf.reason}.`));
  const changes = ({ bending_range_mpa, starts_a_month, start_peak_pct }) =>
    [
      bending_range_mpa !== null && `bending range ${amount(bending_range_mpa, "MPa")}`,
      starts_a_month !== null && `${number(starts_a_month)} start${starts_a_month === 1 ? "" : "s"} a month`,
      start_peak_pct !== null && `start peak ${amount(start_peak_pct, "%", 0)}`,
    ]
      .filter(Boolean)
      .join(", ");
  const line = (each, name = STARTERS[each.starter]) => [
    name ? `${name}: ${changes(each)}` : sentence(changes(each)),
    each.reason ? [NONE, small(each.reason)] : h("span.time", each.life),
    each.gear_damage_ratio === null ? NONE : `× ${number(each.gear_damage_ratio, 2)}`,
  ];
  // A case that was asked for keeps its row, whatever it changes.
  const cases = [...whatIf.bending, ...whatIf.starts, ...whatIf.starters];
  const isAsked = (each) => !refusal && Object.keys(CHANGES).some((key) => view.query[key] && each[key] !== null);
  const isSame = (each) => each.life === whatIf.now.life && Math.abs((each.gear_damage_ratio ?? 1) - 1) < LEAST_CHANGE;
  const folded = cases.filter((each) => !isAsked(each) && (each.reason || isSame(each)));
  const sentenceOn = (reason) => {
    const named = folded.filter((each) => each.reason === reason).map((each) => STARTERS[each.starter] ?? changes(each));
    const lead = reason ? `${sentence(reason)}, so these cannot be told` : "These make no real difference";
    return h("p", `${lead}: ${named.join("; ")}.`);
  };
  const rows = [
    row({ "aria-current": "true" }, line(whatIf.now, "As measured")),
    ...(whatIf.combined ? [line(whatIf.combined, "Together")] : []),
    ...cases.filter((each) => !folded.includes(each)).map((each) => line(each)),
  ];
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = view.with(
      Object.fromEntries([...new FormData(event.target)].map(([key, value]) => [key, value || null])),
    );
  };
  const field = ([name, [label, min, max]]) =>
    h("label", label, h("input", { name, type: "number", step: "any", min, max, value: view.query[name] }));
  return card(
    "What if",
    life.blind && faultNote(life.blind, "These lives rest on the time before."),
    h("form.toolbar", { onsubmit }, Object.entries(CHANGES).map(field), h("button", "Calculate")),
    refusal && h("p.refusal", refusal),
    table(["Case", "Shaft life left", ">Gear damage"], rows),
    [...new Set(folded.map((each) => each.reason))].map(sentenceOn),
    note("All else stays as measured. A month is 28 days. Gear damage is that of a year, against today's."),
  );
}

async function readWhatIf(view, path) {
  try {
    return [
      await get(`${path}/what-if`, Object.fromEntries(Object.keys(CHANGES).map((key) => [key, view.query[key]]))),
    ];
  } catch (problem) {
    if (!(problem instanceof Problem && problem.status === 422)) throw problem;
    return [await get(`${path}/what-if`), problem.message];
  }
}

export async function render(view) {
  const { mill, name, drive, path, frame } = await openMill(view);
  if (!hasLife(drive)) {
    return [frame, card("Shaft life", note("Without gauges, no fatigue is counted.")), gaugesCard(drive)];
  }
  const components = await get(`${path}/components`);
  if (!drive.fatigue) {
    const why = note(
      "This drive has no ",
      h("code", "pinion_shaft"),
      " in the configuration, so no fatigue is counted.",
    );
    return [frame, columns(card("Shaft life", why), componentsCard(components))];
  }
  const signal = SIGNALS.some(([each]) => each === view.query.signal) ? view.query.signal : SIGNALS[0][0];
  const life = await get(`${path}/life`);
  const [open, crack, rainflow, [whatIf, refusal]] = await Promise.all([
    items("alarms", { mill: mill.id }),
    get(`${path}/crack`),
    get(`${path}/rainflow`, { signal: signal === "plane_45" ? `plane_${life.plane_45_deg}` : signal }),
    readWhatIf(view, path),
  ]);
  const alarms = Object.fromEntries(open.filter((each) => each.active && each.drive === name).map((each) => [each.rule, each]));
  const use = life.recent_use;
  const used = life.at_most || life.blind ? `at least ${amount(100 * life.damage, "%")}` : share(life.damage);
  const unsteady = "it needs bending and torque in steady running";
  return [
    frame,
    verdictCard(life, whatIf, crack, alarms, await presentBending(path, drive, whatIf)),
    tiles(
      ["Shaft life left", lifeOf(life)],
      life.range && !life.at_most && !life.blind && ["Range of that life", life.range.text],
      [
        "Life used",
        life.coverage_pct || life.damage ? used : life.blind ? blind(life.blind) : NONE,
        `${words(life.method).toLowerCase()} method`,
      ],
      life.reserve_blind
        ? ["Fatigue reserve factor", blind(life.reserve_blind)]
        : [
            "Fatigue reserve factor",
            `${life.reserve_at_most ? "at most " : ""}${number(life.reserve_factor, 2)}`,
            !life.goodman ? unsteady : life.cracked ? "if the shaft had no crack" : "in the latest steady running",
          ],
      use && [
        "Recent use",
        `${amount(use.running_pct, "%", 0)} running`,
        `${number(use.starts_a_month, 1)} starts a month`,
      ],
    ),
    columns(
      life.cracked ? crackCard(crack, alarms.crack?.severity === "critical") : basisCard(life),
      sharesCard(life),
      card(
        "Rainflow matrix",
        h("div.toolbar", choices(view, "Signal", "signal", SIGNALS, signal)),
        rainflow.matrix.length > 0 && rainflowChart(`${name} ${signal}`, rainflow.matrix),
        rainflow.closed_cycles
          ? note(`${number(rainflow.closed_cycles, 0)} closed cycles, as nominal stress at the notch.`)
          : note("No whole cycle of this signal has been counted yet."),
      ),
      card(
        "Goodman diagram",
        life.goodman
          ? [
              goodmanChart(name, life.goodman, life.reserve_factor, life.reserve_at_most),
              note(`The steady running of ${when(life.goodman.time)}.`),
              life.reserve_at_most && note("A gauge is clipped, so the true point lies further out."),
            ]
          : life.reserve_blind
            ? faultNote(life.reserve_blind)
            : note(`No point yet: ${unsteady}.`),
      ),
    ),
    whatIfCard(view, life, whatIf, refusal),
    columns(!life.cracked && inspectionCard(crack), componentsCard(components)),
  ];
}
