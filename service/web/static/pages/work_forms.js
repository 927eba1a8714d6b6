// The dialogs that record work. Each shows what it will change, and only then asks to confirm.

import { items, post } from "../api.js";
import { mayAct, nameField, openDialog } from "../dialog.js";
import { h, patch } from "../dom.js";
import { NONE, amount, fromLocal, local, now, share, when } from "../format.js";
import { badge, note, table } from "../parts.js";
import { beforeAndAfter } from "./alignment.js";

const RECENT_STOP_MS = 3 * 86_400_000;
const iso = (text) => new Date(fromLocal(text)).toISOString();
const timeField = (label, name, time) =>
  h("label", label, h("input", { name, type: "datetime-local", step: 1, required: true, value: time && local(time).replace(" ", "T") }));
const numberField = (label, name, limits) => h("label", label, h("input", { name, type: "number", step: "any", ...limits }));

// A shaft is aligned while it stands: in the first stop of the job, or else in a recent one.
async function stopOf(path, since) {
  const from = new Date(since ? Date.parse(since) - 1000 : now() - RECENT_STOP_MS).toISOString();
  const stops = await items(`${path}/stops`, { from });
  const stop = since ? stops.at(-1) : stops[0];
  return stop && Math.ceil(Date.parse(stop.time) / 1000 + 1) * 1000;
}

const ofTheMill = (type, title, hint) => ({
  title,
  route: "events",
  hint,
  fields: async (path, { since }) => {
    const stop = await stopOf(path, since);
    const filled = stop ? "The stop is filled in. " : "";
    return [
      timeField("When", "time", stop ?? since ?? now()),
      note(filled, "Give a time before the mill ran again, since all earlier running counts as before."),
    ];
  },
  body: ({ time }) => ({ type, time: iso(time) }),
});

export const WORK = {
  aligned: ofTheMill("aligned", "Record an alignment", "Later bending is compared with what the shaft showed just after it."),
  pinion_adjusted: ofTheMill("pinion_adjusted", "Record a pinion adjustment", "Moving a pinion bearing alone bends the shaft."),
  inspection: {
    title: "Record an inspection",
    route: "inspections",
    needsShaft: true,
    hint: "The crack forecast starts from what was found.",
    fields: () => [
      timeField("When", "time", now()),
      h(
        "label",
        "Found",
        h("select", { name: "found", required: true }, h("option", { value: "" }, "Choose"), h("option", { value: "none" }, "No crack"), h("option", { value: "crack" }, "A crack")),
      ),
      numberField("Depth of the crack, mm", "depth", { min: 0 }),
    ],
    body: ({ time, found, depth, why }) => {
      if ((found === "crack") !== Boolean(depth)) throw new Error("give a depth if a crack was found, and none if not");
      return { time: iso(time), crack_depth_mm: depth ? Number(depth) : null, note: why, why: undefined };
    },
  },
  replacement: {
    title: "Record a replaced shaft",
    route: "replacements",
    role: "admin",
    needsShaft: true,
    hint: "The new shaft starts from no damage. This cannot be undone.",
    fields: () => timeField("Fitted", "time", now()),
    body: ({ time }) => ({ time: iso(time) }),
  },
  prior: {
    title: "Enter earlier damage",
    route: "prior-damage",
    role: "admin",
    needsShaft: true,
    hint: "The life that the shaft used before monitoring began. It replaces an earlier entry.",
    fields: () => numberField("Life used, %", "pct", { min: 0, max: 100, required: true }),
    body: ({ pct }) => ({ damage: pct / 100 }),
  },
  void: {
    title: "Void a span",
    route: "voids",
    role: "admin",
    needsShaft: true,
    hint: "For bad data. Every whole hour that the span touches leaves the ledger. This cannot be undone.",
    fields: () => [timeField("From", "from"), timeField("To", "to")],
    body: ({ from, to }) => ({ from: iso(from), to: iso(to) }),
  },
  strike: {
    title: "Strike a doubtful peak",
    route: "strikes",
    role: "admin",
    needsShaft: true,
    hint: "For a peak that was a radio error. This cannot be undone.",
    fields: (_, { time }) => [h("p", `The peak at ${local(time)}.`), h("input", { name: "time", type: "hidden", value: time })],
    body: ({ time }) => ({ time }),
  },
};

function effectOf(effect, drive) {
  const { before, after, raises, clears, cautions, alignment } = effect;
  const line = (title, text) => [title, text(before), h("b", text(after))];
  const rows = before && [
    line("Life used", (each) => share(each.damage)),
    line("Life left", (each) => each.life ?? NONE),
    line("Time measured", (each) => amount(each.coverage_pct, "%", 1)),
  ];
  return [
    h("h3", "What this will change"),
    effect.until && h("p", `The hours from ${when(effect.time)} to ${when(effect.until)} will count as not measured.`),
    alignment ? beforeAndAfter(alignment, drive) : table(["Pinion shaft", "Now", "Afterwards"], rows),
    cautions.map((text) => h("p.notice", text)),
    raises.map((alarm) => h("p", badge(alarm.severity), ` It raises the alarm "${alarm.title}".`)),
    clears.map((alarm) => h("p", `It ends the alarm "${alarm.title}".`)),
    alignment
      ? note("The damage so far stands. Alarms come and go by the readings, and not by this entry.")
      : raises.length + clears.length === 0 && note("It raises no alarm, and ends none."),
  ];
}

async function ask(view, { mill, name, drive, path }, work, given) {
  const preview = h("div.preview", { role: "status" });
  const fields = [
    note(`${mill.name}${Object.keys(mill.drives).length > 1 ? `, drive ${name}` : ""}. ${work.hint}`),
    await work.fields(path, given),
    nameField(view),
    h("label", work.role ? "Why" : "What was done", h("input", { name: "why", maxlength: 2000, required: Boolean(work.role) })),
    preview,
  ];
  // Only what has been previewed is ever recorded.
  let previewed = null;
  const { form, submit } = openDialog(work.title, fields, "Preview", async (values) => {
    const body = { who: values.who || null, why: values.why, ...work.body(values) };
    if (previewed !== JSON.stringify(body)) {
      patch(preview, effectOf(await post(`${path}/${work.route}/preview`, body), drive));
      [previewed, submit.textContent] = [JSON.stringify(body), "Confirm"];
      submit.scrollIntoView({ block: "nearest" });
      return false;
    }
    const effect = await post(`${path}/${work.route}`, body);
    const target = effect.alignment && `#/mills/${mill.id}/work?drive=${name}&at=${encodeURIComponent(effect.time)}`;
    if (target && target !== location.hash) location.hash = target;
    else view.refresh();
    return true;
  });
  form.oninput = () => {
    [previewed, submit.textContent] = [null, "Preview"];
    patch(preview, []);
  };
}

// Nothing, if the role or the drive does not allow it.
export function workButton(view, opened, kind, given = {}, label = WORK[kind].title) {
  const work = WORK[kind];
  if (!mayAct(view, work.role) || (work.needsShaft && !opened.drive.fatigue)) return null;
  const onclick = () => ask(view, opened, work, given).catch((problem) => alert(`That failed: ${problem.message}`));
  return h(kind === "aligned" ? "button.primary" : "button", { "data-key": kind, onclick }, label);
}
