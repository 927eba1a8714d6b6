// A recording is dropped here, its columns and units are confirmed, and it gets its report.

import { Problem, get, post, upload } from "../api.js";
import { mayAct } from "../dialog.js";
import { h } from "../dom.js";
import { amount, number, sentence, when } from "../format.js";
import { badge, card, fileLink, note, small, wideTable } from "../parts.js";
import { openMill } from "./mill_frame.js";

export const REFRESH_S = 1;
const MOST_BYTES = 200e6;
const BUSY = { waiting: "Waiting for another recording", opening: "Opening the file", analysing: "Analysing" };
const ORIGINS = { file: "from the file", option: "as you chose", configuration: "from the configuration", assumed: "assumed" };
// The share of the file that has been sent, while one is being sent, and why the last attempt failed.
let sent = null;
let refusal = null;

async function attempt(view, action) {
  refusal = null;
  await action().catch((problem) => (refusal = `${sentence(problem.message)}.`));
  view.refresh();
}

function dropCard(view, { mill, path }) {
  const send = (file) =>
    file &&
    sent === null &&
    attempt(view, async () => {
      if (file.size > MOST_BYTES) throw new Error(`the file has ${megabytes(file.size)}, over the limit of ${megabytes(MOST_BYTES)}; use millward analyze`);
      sent = 0;
      view.refresh();
      const sending = upload(`${path}/surveys`, file, (share) => (sent = share));
      const survey = await sending.finally(() => (sent = null));
      if (location.hash === view.hash) history.replaceState(null, "", view.with({ id: survey.id }));
    });
  const ondrop = (event) => {
    event.preventDefault();
    send(event.dataTransfer.files[0]);
  };
  const onchange = ({ target }) => {
    send(target.files[0]);
    target.value = "";
  };
  return card(
    "Analyse a recording",
    h(
      "label.drop",
      { ondrop, ondragover: (event) => event.preventDefault() },
      h("b", "Drop a recording here, or choose one"),
      h("input", { type: "file", onchange }),
    ),
    sent !== null && progress("Sending the file", sent),
    note(
      `It is judged by the description of ${mill.name}, and changes none of that mill's ledgers, trends or alarms. `,
      `CSV, text, catman ASCII, TOA5, .lvm, TDMS, MATLAB, xlsx or Parquet, of up to ${megabytes(MOST_BYTES)}.`,
    ),
  );
}

const megabytes = (bytes) => (bytes < 1e5 ? amount(Math.ceil(bytes / 1e3), "kB", 0) : amount(bytes / 1e6, "MB"));
const progress = (text, share) =>
  h("label.progress", share ? `${text}: ${amount(100 * share, "%", 0)}` : `${text}…`, h("progress", { value: share || null }));

function select(name, label, chosen, options) {
  const option = ([value, text]) => h("option", { value, selected: value === (chosen ?? "") }, text);
  return h("select", { name, "aria-label": label }, options.map(option));
}

function optionsOf(form) {
  const options = { columns: {}, units: {} };
  for (const [name, text] of new FormData(form)) {
    const [key, channel] = name.split(":");
    if (!text.trim()) continue;
    if (channel) options[key][channel] = text.trim();
    else options[key] = key === "rate_hz" ? Number(text) : text;
  }
  return options;
}

function columnChoices(columns) {
  const named = ({ key, name, unit }) => [key, `${/^\d+$/.test(key) ? `${key}: ${name}` : key}${unit ? ` [${unit}]` : ""}`];
  return [["", "Find it by its name"], ["none", "Leave it out"], ...columns.map(named)];
}

function columnsTable(drive, { columns, channels, options }) {
  const choices = columnChoices(columns);
  const [first] = Object.values(channels);
  const rate = first && (first.rate_hz ? amount(first.rate_hz, "Hz") : "stored on change");
  const readAs = (name, own = channels[name]) => {
    if (name === "time") return first ? [h("b", rate), ` ${ORIGINS[first.rate_from]}`, small(`Clock: ${first.clock}`)] : "";
    if (!own) return first ? h("span.quiet", "Not in this analysis") : "";
    return [sentence(own.column), " in ", h("b", own.unit), small(`The unit is ${ORIGINS[own.unit_from]}.`)];
  };
  const line = (name, title = drive.titles[name] ?? name) => [
    [title, small(h("code", name))],
    readAs(name),
    select(`columns:${name}`, `Column of ${title}`, options.columns[name], choices),
    h("input", { name: `units:${name}`, "aria-label": `Unit of ${title}`, size: 8, maxlength: 200, value: options.units[name] }),
  ];
  return wideTable(["Channel", "Is read as", "Column (--column)", "Other unit (--unit)"], [line("time", "Time"), ...drive.channels.map((name) => line(name))]);
}

function otherOptions({ columns, options, problem }) {
  const field = (label, name, more) => h("label", label, h("input", { name, value: options[name], ...more }));
  const choice = (label, name, ...texts) =>
    h("label", label, select(name, null, options[name], [["", "As in the file"], ...texts.map((text) => [text, text])]));
  return h(
    "details",
    { open: Boolean(problem) },
    h("summary", "Rate, dates, sheet and flags"),
    h(
      "div.toolbar.fields",
      field("Sample rate, Hz (--rate)", "rate_hz", { type: "number", step: "any", min: 0 }),
      choice("Decimal mark (--decimal)", "decimal", "point", "comma"),
      choice("Order of dates (--date-order)", "date_order", "dmy", "mdy", "ymd"),
      field("Sheet or group (--sheet)", "sheet", { maxlength: 200 }),
      field("Time zone (--timezone)", "timezone", { maxlength: 200, placeholder: "The site's" }),
      field("It began at (--start)", "start", { type: "datetime-local", step: 1 }),
      h("label", "Validity flags (--column quality)", select("columns:quality", null, options.columns.quality, columnChoices(columns))),
    ),
  );
}

function readingCard(view, drive, survey) {
  const act = (route, options = {}) => attempt(view, () => post(`surveys/${survey.id}/${route}`, options));
  const onsubmit = (event) => {
    event.preventDefault();
    act(event.submitter.value, optionsOf(event.target));
  };
  const discard = () => {
    history.replaceState(null, "", view.with({ id: null }));
    act("discard");
  };
  const isBusy = survey.state in BUSY;
  const offered = (route, text, isFirst) => h(isFirst ? "button.primary" : "button", { value: route, disabled: isBusy }, text);
  return card(
    `${survey.name}, ${megabytes(survey.size_bytes)}`,
    survey.problem && h("p.refusal", { role: "alert" }, `It cannot be read like this: ${survey.problem}.`),
    h(
      "form",
      { onsubmit, "data-key": survey.id },
      survey.columns.length > 0 && columnsTable(drive, survey),
      (!isBusy || survey.columns.length > 0) && otherOptions(survey),
      h("ul.reasons", survey.notes.map((text) => h("li", text))),
      isBusy && progress(BUSY[survey.state], survey.progress),
      h(
        "div.buttons.offered",
        offered("open", "Read it with these choices", survey.problem),
        !survey.problem && offered("analyze", "Confirm and analyse", survey.state !== "done"),
        h("button", { type: "button", onclick: discard }, "Discard"),
      ),
    ),
  );
}

function resultCard({ id, doubts, alarms, expires_at }) {
  const line = (alarm) => h("li", badge(alarm.severity), " ", h("b", alarm.title), `. ${alarm.advice}`);
  return card(
    "Result",
    doubts.length > 0 && h("div.notice", h("b", "Check this before you trust any result"), doubts.map((text) => h("p", text))),
    alarms.length
      ? [h("p", `It would have raised ${number(alarms.length, 0)} of this mill's alarms:`), h("ul.findings", alarms.map(line))]
      : h("p", "It would have raised no alarm. That holds only for the channels and the time that it has."),
    h("p.links", fileLink("Open the report", `surveys/${id}/report`)),
    note(`The file and its report are deleted at ${when(expires_at)}, or sooner to make room for others.`),
  );
}

export async function render(view) {
  const opened = await openMill(view);
  if (!mayAct(view)) return [opened.frame, card("Analyse a recording", note("This needs the role operator."))];
  let survey = view.query.id && (await get(`surveys/${encodeURIComponent(view.query.id)}`).catch((problem) => problem));
  if (survey instanceof Problem) {
    if (survey.status !== 404) throw survey;
    history.replaceState(null, "", view.with({ id: null }));
    [refusal, survey] = [`${sentence(survey.message)}.`, null];
  }
  const isOwn = survey && survey.mill === opened.mill.id && survey.drive === opened.name;
  return [
    opened.frame,
    refusal && h("p.refusal", { role: "alert" }, refusal),
    isOwn && [survey.state === "done" && resultCard(survey), readingCard(view, opened.drive, survey)],
    dropCard(view, opened),
  ];
}
