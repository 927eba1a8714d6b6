// The buttons of an alarm, and the dialog that asks who and why.

import { post } from "../api.js";
import { mayAct, nameField, openDialog } from "../dialog.js";
import { h } from "../dom.js";
import { note } from "../parts.js";

const SHELVINGS_H = { "1 hour": 1, "8 hours": 8, "1 day": 24, "7 days": 168, "30 days": 720 };
export const isAside = (alarm) => ["shelved", "suppressed", "out_of_service"].includes(alarm.state);
const isOpen = (alarm) => alarm.state !== "normal" && !isAside(alarm);

// Those that are `rare` show only on the alarm's own page.
const ACTIONS = [
  { route: "ack", label: "Acknowledge", applies: (alarm) => ["unacknowledged", "returned"].includes(alarm.state) },
  { route: "shelve", label: "Shelve", applies: isOpen, hint: "It calls nobody until the time is up." },
  { route: "release", label: "Release", applies: isAside, hint: "It calls again if its condition holds." },
  { route: "notes", label: "Add a note", applies: () => true, rare: true },
  {
    route: "suppress",
    label: "Suppress",
    applies: isOpen,
    rare: true,
    role: "admin",
    hint: "For an alarm that does not apply, by design. It calls nobody until it is released.",
  },
  {
    route: "out-of-service",
    label: "Take out of service",
    applies: isOpen,
    rare: true,
    role: "admin",
    hint: "For maintenance. It calls nobody until it is released.",
  },
];

function ask(view, alarm, place, { route, label, hint }) {
  const options = Object.entries(SHELVINGS_H).map(([text, value]) =>
    h("option", { value, selected: value === 8 }, text),
  );
  const isNote = route === "notes";
  const fields = [
    note(place, hint && `. ${hint}`),
    route === "shelve" && h("label", "For", h("select", { name: "hours" }, options)),
    nameField(view),
    h("label", isNote ? "Note" : "Why", h("input", { name: "why", maxlength: 2000, required: isNote })),
  ];
  openDialog(`${label}: ${alarm.title}`, fields, label, async ({ who, why, hours }) => {
    await post(`alarms/${alarm.id}/${route}`, { who: who || null, why, ...(hours && { duration_s: 3600 * hours }) });
    view.refresh();
    return true;
  });
}

export function buttons(view, alarm, place, withRare) {
  const offered = ACTIONS.filter((action) => mayAct(view, action.role) && action.applies(alarm) && (withRare || !action.rare));
  const button = (action) =>
    h(
      action.route === "ack" ? "button.primary" : "button",
      { "data-key": action.route, onclick: () => ask(view, alarm, place, action) },
      action.label,
    );
  return h("div.buttons", offered.map(button));
}
