// The heading and tabs that a mill's pages share.

import { get, withQuery } from "../api.js";
import { h } from "../dom.js";
import { ago, local } from "../format.js";
import { badge, blinding, causeOf, choices, faultBadge, fileLink, sinceOf, stateOf, tag } from "../parts.js";

const TABS = [
  ["", "Trends"],
  ["/live", "Live"],
  ["/starts", "Starts"],
  ["/life", "Life"],
  ["/work", "Work"],
  ["/survey", "Survey"],
  ["/commissioning", "Commissioning"],
];

// Those of every drive, so that none hides behind the choice of a drive.
function faultLines(mill) {
  const drives = Object.entries(mill.drives);
  const line = (name, fault) =>
    h(
      "p.fault",
      faultBadge(fault),
      drives.length > 1 ? ` Drive ${name}: ` : " ",
      h("b", causeOf(fault)),
      `, ${sinceOf(fault)}. ${fault.advice}`,
    );
  return drives.flatMap(([name, drive]) => Object.values(drive.faults).map((fault) => line(name, fault)));
}

// `path` is that of the chosen drive in the API.
export async function openMill(view) {
  const mill = await get(`mills/${view.mill}`);
  const names = Object.keys(mill.drives);
  const name = names.includes(view.query.drive) ? view.query.drive : names[0];
  const drive = mill.drives[name];
  const tab = ([end, text]) => {
    const path = `/mills/${mill.id}${end}`;
    const href = withQuery(`#${path}`, { drive: view.query.drive });
    return h("a", { href, "aria-current": view.path === path && "page" }, text);
  };
  const silence = drive.data_time
    ? `The figures below are not from now. The newest data is from ${local(drive.data_time)}, ${ago(drive.data_time)}.`
    : "Nothing has arrived from this drive. The commissioning page shows any message that was rejected.";
  const faults = faultLines(mill);
  const frame = [
    h(
      "div.title",
      h("h1", mill.name),
      mill.simulated && tag("simulated data"),
      !drive.stale &&
        h("span.state", blinding(drive, "state") ? badge("blind", "State blind") : stateOf(drive, drive.data_time)),
      names.length > 1 &&
        choices(
          view,
          "Drive",
          "drive",
          names.map((each) => [each, `Drive ${each}`]),
          name,
        ),
    ),
    h(
      "nav.tabs",
      { "aria-label": "Pages of this mill" },
      TABS.map(tab),
      h("a", { href: `#/alarms?mill=${mill.id}` }, "Alarms"),
      fileLink("Report", "report", { mill: mill.id }),
    ),
    drive.stale && h("p.notice", badge("stale", drive.data_time ? "Stale" : "No data yet"), " ", silence),
    faults.length > 0 && h("div.notice", { role: "group", "aria-label": "Sensors at fault" }, faults),
  ];
  return { mill, name, drive, path: `mills/${mill.id}/drives/${name}`, frame };
}
