// The heading and tabs that a mill's pages share.

import { get, withQuery } from "../api.js";
import { h } from "../dom.js";
import { ago, local } from "../format.js";
import { badge, choices, fileLink, stateOf, tag } from "../parts.js";

const TABS = [
  ["", "Trends"],
  ["/starts", "Starts"],
  ["/life", "Life"],
  ["/commissioning", "Commissioning"],
];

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
  const frame = [
    h(
      "div.title",
      h("h1", mill.name),
      mill.simulated && tag("simulated data"),
      !drive.stale && h("span.state", stateOf(drive, drive.data_time)),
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
  ];
  return { mill, name, drive, path: `mills/${mill.id}/drives/${name}`, frame };
}
