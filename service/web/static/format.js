// Numbers with their units, and times on the site's clock.

export const NONE = "–";
const UNITS = { degC: "°C", deg: "°" };
const NAMES = {
  delta_t: "Delta-T",
  motor_torque: "Motor torque",
  pinion_torque: "Pinion torque",
  pinion_temp_de: "Drive end",
  pinion_temp_mid: "Middle",
  pinion_temp_nde: "Non-drive end",
  out_of_service: "Out of service",
  returned: "Cleared, unacknowledged",
  steady: "Running",
};

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (key) => sentence(key.replaceAll("_", " "));
export const nameOf = (key) => (Object.hasOwn(NAMES, key) ? NAMES[key] : words(key));
export const unitOf = (unit) => UNITS[unit] ?? unit;
export const counted = (count, thing) => `${number(count, 0)} ${thing}${count === 1 ? "" : "s"}`;

// Without `decimals`: three significant figures, but all of the whole number.
export function number(value, decimals) {
  if (value === null || value === undefined) return NONE;
  const options =
    decimals !== undefined || Math.abs(value) >= 100
      ? { minimumFractionDigits: decimals ?? 0, maximumFractionDigits: decimals ?? 0 }
      : { maximumSignificantDigits: 3, notation: value && Math.abs(value) < 1e-4 ? "scientific" : "standard" };
  return value
    .toLocaleString("en-US", options)
    .replace("E", "e")
    .replace(/^-(?=[0.]+$)/, "")
    .replace(/^-/, "−");
}

export function amount(value, unit, decimals) {
  if (value === null || value === undefined) return NONE;
  return unit ? `${number(value, decimals)}\u00a0${unitOf(unit)}` : number(value, decimals);
}

// A share of 1, such as Miner's sum, in %.
export function share(value) {
  if (value === null || value === undefined) return NONE;
  return value > 0 && value < 1e-6 ? "under 0.0001\u00a0%" : amount(100 * value, "%");
}

export function duration(seconds) {
  if (seconds < 120) return amount(seconds, "s", 0);
  if (seconds < 7200) return amount(seconds / 60, "min", 0);
  if (seconds < 172_800) return amount(seconds / 3600, "h", 0);
  const days = seconds / 86_400;
  return days < 730 ? amount(days, "days", 0) : amount(days / 365.25, "years", 0);
}

let calendar, lead_ms;
const offsets = new Map();

// Ages and spans go by the server's clock, as the browser's may be wrong.
export function setClock(site) {
  const parts = Object.fromEntries(["year", "month", "day", "hour", "minute"].map((part) => [part, "numeric"]));
  calendar ??= new Intl.DateTimeFormat("en-US", { ...parts, timeZone: site.timezone, hourCycle: "h23" });
  lead_ms = Date.parse(site.time) - Date.now();
}

export const now = () => Date.now() + lead_ms;
export const ago = (time) => `${duration(Math.max(now() - Date.parse(time), 0) / 1000)} ago`;

// "2026-03-02 08:00:00" at the site. Zones change their offset only on a quarter of an hour.
export function local(time) {
  const ms = new Date(time).getTime();
  const quarter = Math.floor(ms / 900_000) * 900_000;
  if (!offsets.has(quarter)) {
    const at = Object.fromEntries(calendar.formatToParts(quarter).map((part) => [part.type, Number(part.value)]));
    offsets.set(quarter, Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute) - quarter);
  }
  return new Date(ms + offsets.get(quarter)).toISOString().slice(0, 19).replace("T", " ");
}

// The moment, in ms, of a date and time on the site's clock, or null. Of an hour that comes twice, it is one of the two.
export function fromLocal(text) {
  const asUtc = (each) => Date.parse(`${each.replace(" ", "T")}Z`);
  const shown = /^\d{4}-\d\d-\d\d/.test(text ?? "") ? asUtc(text.length > 10 ? text : `${text}T00:00`) : NaN;
  if (Number.isNaN(shown)) return null;
  const corrected = (ms) => ms - (asUtc(local(ms)) - shown);
  return corrected(corrected(shown));
}

export const when = (time) => (time ? local(time).slice(0, 16) : NONE);
export const day = (time) => (time ? local(time).slice(0, 10) : NONE);
