// The work that has been done on a drive, what an alignment gained, and the buttons that record more.

import { get, items } from "../api.js";
import { mayAct } from "../dialog.js";
import { h } from "../dom.js";
import { NONE, amount, local, share, when } from "../format.js";
import { card, columns, note, paging, row, small, wideTable } from "../parts.js";
import { beforeAndAfter } from "./alignment.js";
import { openMill } from "./mill_frame.js";
import { workButton } from "./work_forms.js";

export const REFRESH_S = 5;
const LISTED = 30;
const MOST_DOUBTFUL = 10;
const used = ({ damage_before, damage }) => `life used from ${share(damage_before)} to ${share(damage)}`;
// For each action of the journal: its name, and its details in words.
const ACTIONS = {
  aligned: ["Aligned"],
  pinion_adjusted: ["Pinion adjusted"],
  shaft_inspected: ["Inspected", ({ crack_depth_mm: mm }) => (mm ? `a crack of ${amount(mm, "mm")}` : "no crack")],
  shaft_replaced: ["Shaft replaced", used],
  prior_damage_entered: ["Earlier damage entered", (details) => share(details.prior_damage)],
  span_voided: ["Span voided", (details) => `${when(details.from)} to ${when(details.to)}; ${used(details)}`],
  event_struck: ["Peak struck", used],
};
const IS_ALIGNMENT = ["aligned", "pinion_adjusted"];

function entryLine(view, { id, time, action, details, who, why }) {
  const [name, told] = ACTIONS[action];
  const what = IS_ALIGNMENT.includes(action) ? h("a", { href: view.with({ at: details.at }) }, name) : name;
  const done = [h("span.time", when(details.at ?? time)), details.at && small(`recorded ${when(time)}`)];
  return row({ "data-key": id }, [done, [what, told && small(told(details))], who, why]);
}

export function doubtfulCard(view, opened, doubtful) {
  const line = (each) => {
    const unit = each.channel === "pinion_bending" ? "MPa" : "kNm";
    const strike = each.damage !== null && workButton(view, opened, "strike", each, "Strike");
    return row({ "data-key": `${each.time} ${each.channel}` }, [
      h("span.time", local(each.time)),
      h("code", each.channel),
      amount(each.worst_value, unit, 0),
      each.damage === null ? NONE : each.damage.toExponential(1),
      each.struck ? "Struck" : each.voided ? "Voided" : ["Counted ", strike],
    ]);
  };
  return card(
    "Doubtful peaks",
    wideTable(["Time", "Channel", ">Value", ">Damage", "In the ledger"], doubtful.map(line)),
    note("Each may be a radio error. If it was, an admin can strike it from the ledger."),
  );
}

// The chosen alignment, or else the last, also if it came over MQTT.
async function alignmentCard(view, { drive, path }) {
  const { items: marks } = view.query.at ? { items: [] } : await get(`${path}/marks`);
  const at = view.query.at ?? marks.findLast((mark) => IS_ALIGNMENT.includes(mark.kind))?.time;
  if (!at) return card("Before and after", note("No alignment is on record."));
  return card(
    `Before and after the work of ${when(at)}`,
    beforeAndAfter(await get(`${path}/alignment`, { at }), drive),
    drive.fatigue && drive.has_gauges && note("The Life page goes by the recent weeks, and so follows this only slowly."),
  );
}

export async function render(view) {
  const opened = await openMill(view);
  const { mill, name, path, frame } = opened;
  const query = { mill: mill.id, action: Object.keys(ACTIONS), limit: LISTED, cursor: view.query.cursor };
  const [alignment, journal, doubtful] = await Promise.all([
    alignmentCard(view, opened),
    get("journal", query),
    items(`${path}/doubtful`, { limit: MOST_DOUBTFUL }),
  ]);
  const buttons = (...kinds) => h("div.buttons.offered", kinds.map((kind) => workButton(view, opened, kind)));
  const lines = journal.items.filter((entry) => entry.drive === name).map((entry) => entryLine(view, entry));
  return [
    frame,
    columns(
      alignment,
      card(
        "Record work",
        buttons("aligned", "pinion_adjusted", "inspection"),
        buttons("replacement", "prior", "void"),
        mayAct(view) && note("Each shows what it will change before you confirm it, and goes into the journal."),
        !mayAct(view) && note("Recording an alignment, an adjustment or an inspection needs the role operator."),
        !mayAct(view, "admin") && note("Replacing a shaft and correcting its ledger need the role admin."),
      ),
    ),
    doubtful.length > 0 && doubtfulCard(view, opened, doubtful),
    card("Recorded work", wideTable(["Done", "What", "Who", "Why"], lines, "No work has been recorded."), paging(view, journal)),
  ];
}
