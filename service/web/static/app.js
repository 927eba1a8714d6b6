// Finds the page for the address, keeps it up to date, and says so when it cannot.
// A page is a module with `render(view)`, which fetches what it needs and returns elements, and `REFRESH_S`.

import { Problem, followJournal, get, keepToken, token, withQuery } from "./api.js";
import { drawCharts } from "./charts.js";
import { h, patch } from "./dom.js";
import { local, now, sentence, setClock } from "./format.js";
import * as alarms from "./pages/alarms.js";
import * as commissioning from "./pages/commissioning.js";
import * as fleet from "./pages/fleet.js";
import * as life from "./pages/life.js";
import * as live from "./pages/live.js";
import { login } from "./pages/login.js";
import * as mill from "./pages/mill.js";
import * as starts from "./pages/starts.js";
import * as survey from "./pages/survey.js";
import * as work from "./pages/work.js";
import { badge, fileLink, note } from "./parts.js";

const MILL = "/mills/([\\w-]+)";
const PAGES = [
  ["/", fleet],
  ["/alarms", alarms],
  [MILL, mill],
  [`${MILL}/live`, live],
  [`${MILL}/starts`, starts],
  [`${MILL}/life`, life],
  [`${MILL}/work`, work],
  [`${MILL}/survey`, survey],
  [`${MILL}/commissioning`, commissioning],
];
const RETRY_S = 2;
// In a flood of alarms, the page is fetched no more often than this.
const SOONEST_MS = 500;
const MOST_COUNTED = 99;
const [header, banner, main, footer] = ["header", "banner", "page", "footer"].map((id) => document.getElementById(id));

// `turn` counts the refreshes, so that a slow answer for a page that was left is dropped.
let turn = 0;
let timer, site, shownPath, shownAt;
let busy = false;
let changedMeanwhile = false;
let following = false;

function viewOf(hash) {
  const [, path, search] = /^#?([^?]*)\??(.*)$/.exec(hash);
  const query = Object.fromEntries([...new URLSearchParams(search)].filter(([, value]) => value));
  const view = { path: path || "/", query, with: (changes) => withQuery(`#${path || "/"}`, { ...query, ...changes }) };
  for (const [pattern, page] of PAGES) {
    const found = new RegExp(`^${pattern}/?$`).exec(view.path);
    if (found) return { ...view, page, hash, mill: found[1], refresh };
  }
  return view;
}

// Each alarm is a page of its own.
const placeOf = (view) => `${view.path} ${view.page === alarms ? view.query.id : ""}`;

function show(view, content) {
  const moved = shownPath !== placeOf(view);
  if (moved) main.replaceChildren();
  patch(main, content);
  if (moved && shownPath) {
    main.focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  shownPath = placeOf(view);
  document.title = [main.querySelector("h1")?.textContent, "Millward"].filter(Boolean).join(" · ");
}

function showFrame(view, waiting = []) {
  const link = (path, current, ...text) => h("a", { href: `#${path}`, "aria-current": current && "page" }, text);
  const severity = waiting.some((alarm) => alarm.severity === "critical") ? "critical" : "warning";
  const count = waiting.length > MOST_COUNTED ? `${MOST_COUNTED}+` : waiting.length;
  const logOut = () => {
    keepToken(null);
    location.reload();
  };
  patch(header, [
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "Millward"),
    site && [
      h(
        "nav",
        { "aria-label": "Main" },
        link("/", view.page === fleet, "Fleet"),
        link("/alarms", view.page === alarms, "Alarms", waiting.length > 0 && badge(severity, `${count} new`)),
      ),
      h("span.status", `Updated ${local(shownAt).slice(11)} · ${site.timezone}`),
      site.user && h("span.user", `${site.user}, ${site.role} `, h("button", { onclick: logOut }, "Log out")),
    ],
  ]);
  patch(footer, [
    h("span", "Millward advises. It is not a protection system."),
    site && [fileLink("Site report, 7 days", "report"), fileLink("All alarms as CSV", "alarms.csv")],
    h("a", { href: "docs" }, "API docs"),
  ]);
}

function warn(text) {
  patch(banner, text && h("p", text));
  document.body.classList.toggle("lost", Boolean(text));
}

// Returns the seconds until the next try, or null if only the user can help.
function showTrouble(view, problem) {
  if (problem.status === 401) {
    site = null;
    warn(null);
    show({ path: "login" }, login(token() && problem.message, refresh));
    keepToken(null);
    showFrame(view);
    return null;
  }
  if (problem.status >= 400 && problem.status < 500) {
    warn(null);
    const back = h("a", { href: "#/" }, "Go to the fleet");
    show({ path: "trouble" }, [h("h1", "This cannot be shown"), note(`${sentence(problem.message)}. `, back)]);
    return null;
  }
  if (!(problem instanceof Problem)) console.error(problem);
  const kept = shownPath === placeOf(view);
  if (!kept) show({ path: "trouble" }, []);
  const cause = problem.status === 0 ? "Connection lost" : sentence(problem.message);
  warn(`${cause}. ${kept ? `What you see is from ${local(shownAt)}, and is not live. ` : ""}Trying again…`);
  return RETRY_S;
}

async function refresh() {
  clearTimeout(timer);
  const [own, view, began] = [++turn, viewOf(location.hash), performance.now()];
  let wait_s;
  [busy, changedMeanwhile] = [true, false];
  try {
    const known = await get("site");
    setClock(known);
    if (!view.page) throw new Problem(404, "there is no such page");
    const [content, waiting] = await Promise.all([
      view.page.render({ ...view, site: known }),
      get("alarms", { state: "unacknowledged", limit: MOST_COUNTED + 1 }),
    ]);
    if (own !== turn) return;
    [site, shownAt] = [known, now()];
    // A large fleet, or a busy server, is asked less often.
    wait_s = Math.max(view.page.REFRESH_S, ((view.page.PAUSE_FACTOR ?? 5) * (performance.now() - began)) / 1000);
    warn(null);
    show(view, content);
    showFrame(view, waiting.items);
    follow();
    await drawCharts(main);
  } catch (problem) {
    if (own === turn) wait_s = showTrouble(view, problem);
  }
  if (own !== turn) return;
  busy = false;
  if (wait_s) timer = setTimeout(refreshIfSeen, changedMeanwhile ? SOONEST_MS : 1000 * wait_s);
}

const refreshIfSeen = () => document.hidden || refresh();

function refreshSoon(changedMill) {
  const own = viewOf(location.hash).mill;
  if (!site || (own && changedMill && own !== changedMill)) return;
  if (!busy && !changedMeanwhile) {
    clearTimeout(timer);
    timer = setTimeout(refreshIfSeen, 100);
  }
  changedMeanwhile = true;
}

// Each good refresh starts the stream if it is not running, and its end asks for a refresh, which finds the cause.
async function follow() {
  if (following || document.hidden) return;
  following = true;
  await followJournal(refreshSoon);
  await new Promise((resolve) => setTimeout(resolve, 1000 * RETRY_S));
  following = false;
  refreshSoon(null);
}

addEventListener("hashchange", refresh);
document.addEventListener("visibilitychange", refreshIfSeen);
showFrame({});
refresh();
