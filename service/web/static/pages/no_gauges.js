// What stands in for the figures of strain gauges on a drive that has none.

import { h } from "../dom.js";
import { ago, amount, when } from "../format.js";
import { blind, card, note, small } from "../parts.js";

export const hasPower = (drive) => drive.channels.includes("motor_power");
export const hasDeltaT = (drive) => ["de", "nde"].every((end) => drive.channels.includes(`pinion_temp_${end}`));
// Gauges that have been taken off leave their count behind, and an inspection can find a crack without any.
export const hasLife = (drive) => drive.has_gauges || Boolean(drive.fatigue?.cracked || drive.fatigue?.damage);

// Of these drives together. A sum that lacks one of them would be a wrong number.
export function powerOf(drives) {
  const fault = drives.map((drive) => drive.faults.motor_power).find(Boolean);
  if (fault) return blind(fault);
  if (!drives.every(hasPower)) return h("span.quiet", "Not measured");
  const latest = drives.map((drive) => drive.latest.motor_power);
  if (!latest.every(Boolean)) return h("span.quiet", "Not heard yet");
  const old = latest.find((each) => each.stale);
  const power_kw = latest.reduce((sum, each) => sum + each.value, 0);
  return h(
    `div.gauge${old ? ".old" : ""}`,
    { title: old && `From ${when(old.time)}` },
    h("span", h("b", amount(power_kw, "kW", 0))),
    old && small(ago(old.time)),
  );
}

export function powerTiles(drive) {
  if (!hasPower(drive)) return [];
  const kwh = drive.energy_kwh;
  const energy = kwh >= 10_000 ? amount(kwh / 1000, "MWh", 1) : amount(kwh, "kWh", 0);
  return [["Motor power", powerOf([drive])], kwh !== null && ["Energy", energy, "in all the time that was measured"]];
}

export function gaugesCard(drive) {
  return card(
    "What gauges would add",
    h("p", "This drive has no strain gauges, so nothing watches the loads on its shafts and gears."),
    h(
      "ul",
      drive.gauges_would_add.map((text) => h("li", text)),
    ),
    note("They can be added later. The starts and trends so far are kept."),
  );
}
