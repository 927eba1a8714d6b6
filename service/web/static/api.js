// Talks to the REST API, with the token if there is one.

const ROOT = "api/v1/";
const TOKEN = "millward.token";
const PATIENCE_MS = 20_000;
// The first change to a ledger may have to compile the counters.
const ACTION_PATIENCE_MS = 90_000;
// The server sends a sign of life every 15 s.
const STREAM_PATIENCE_MS = 40_000;

// `status` is 0 if the service did not answer.
export class Problem extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const token = () => sessionStorage.getItem(TOKEN);
export const keepToken = (text) => (text ? sessionStorage.setItem(TOKEN, text) : sessionStorage.removeItem(TOKEN));

export function withQuery(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value ?? []].flat().map((each) => [key, each]));
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

export const address = (path, query) => withQuery(ROOT + path, query);

async function request(path, query, options = {}) {
  const headers = { ...options.headers, ...(token() && { Authorization: `Bearer ${token()}` }) };
  const answer = await fetch(address(path, query), {
    signal: AbortSignal.timeout(PATIENCE_MS),
    cache: "no-store",
    ...options,
    headers,
  }).catch(unanswered);
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({}));
  throw new Problem(answer.status, problem.detail ?? `the service answered ${answer.status}`);
}

function unanswered() {
  throw new Problem(0, "the service does not answer");
}

export const get = async (path, query) => (await request(path, query)).json().catch(unanswered);
export const items = async (path, query) => (await get(path, query)).items;
export const text = async (path) => (await request(path)).text().catch(unanswered);

export async function post(path, body) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = await request(path, {}, { ...options, signal: AbortSignal.timeout(ACTION_PATIENCE_MS) });
  return answer.status === 204 ? null : answer.json();
}

// `fetch` cannot tell how much of a file has been sent.
export const upload = (path, file, onProgress) =>
  new Promise((resolve, reject) => {
    const call = Object.assign(new XMLHttpRequest(), { responseType: "json" });
    call.open("POST", address(path, { name: file.name.slice(-255) }));
    call.setRequestHeader("Content-Type", "application/octet-stream");
    if (token()) call.setRequestHeader("Authorization", `Bearer ${token()}`);
    call.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    call.onerror = () => reject(new Problem(0, "the file could not be read, or the service does not answer"));
    call.onload = () =>
      call.status === 202
        ? resolve(call.response)
        : reject(new Problem(call.status, call.response?.detail ?? `the service answered ${call.status}`));
    call.send(file);
  });

export async function all(path, query) {
  const found = [];
  let cursor = null;
  do {
    const page = await get(path, { ...query, cursor });
    found.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return found;
}

// A link cannot carry a token, so the file is fetched and then handed to the browser.
export async function download(path, query) {
  const answer = await request(path, query, { signal: null });
  const name = /filename="(.+)"/.exec(answer.headers.get("Content-Disposition"))?.[1] ?? "millward-report.html";
  const href = URL.createObjectURL(await answer.blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

// Calls `onChange(mill)` for each journal entry, and `onChange(null)` whenever entries may have been missed.
// It returns when the stream breaks off. EventSource would not do, as it cannot send a token.
export async function followJournal(onChange) {
  const stop = new AbortController();
  let watchdog = setTimeout(() => stop.abort(), STREAM_PATIENCE_MS);
  try {
    const answer = await request("alarms/stream", {}, { signal: stop.signal });
    const reader = answer.body.pipeThrough(new TextDecoderStream()).getReader();
    onChange(null);
    // A browser allows six connections to a host, so a hidden tab gives its own back.
    document.addEventListener("visibilitychange", () => stop.abort(), { signal: stop.signal });
    let rest = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => stop.abort(), STREAM_PATIENCE_MS);
      const lines = (rest + part.value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line.startsWith("data: ")) onChange(JSON.parse(line.slice(6)).mill);
    }
  } catch {
    // The next request for the page's data shows the cause.
  } finally {
    clearTimeout(watchdog);
    stop.abort();
  }
}
