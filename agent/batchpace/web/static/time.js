// Times on the plant's clock, whatever the browser's zone. An instant is a number of milliseconds.

export const MINUTE = 60e3,
  HOUR = 60 * MINUTE,
  DAY = 24 * HOUR;
const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const multiples = (unit, ...counts) => counts.map((count) => count * unit);
const TICKS = [...multiples(MINUTE, 5, 15, 30), ...multiples(HOUR, 1, 2, 3, 6, 12), ...multiples(DAY, 1, 7, 28)];
const A_MONDAY = 4 * DAY;

let zone, present;
const offsets = new Map();

export function setZone(timeZone) {
  zone = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  offsets.clear();
}

export const setPresent = (at) => (present = at);

function offset(at) {
  const quarter = Math.floor(at / (15 * MINUTE));
  if (!offsets.has(quarter)) {
    if (offsets.size > 20000) offsets.clear();
    const [, sign, hours, minutes] = /GMT([+−-])(\d+):(\d+)/.exec(zone.format(at)) ?? [0, "+", 0, 0];
    offsets.set(quarter, (sign === "+" ? 1 : -1) * (hours * HOUR + minutes * MINUTE));
  }
  return offsets.get(quarter);
}

/** A date whose UTC fields show the plant's clock. */
const wall = (at) => new Date(at + offset(at));

export const clock = (at) => wall(at).toISOString().slice(11, 16);
export const weekday = (at) => DAYS[wall(at).getUTCDay()];
export const dayOfMonth = (at) => String(wall(at).getUTCDate());
export const month = (at) => `${MONTHS[wall(at).getUTCMonth()]} ${wall(at).getUTCFullYear()}`;
export const date = (at) => `${dayOfMonth(at)} ${MONTHS[wall(at).getUTCMonth()]}`;
export const day = (at) => `${weekday(at)} ${date(at)}`;
export const full = (at) => `${day(at)} ${clock(at)}`;
export const forInput = (at) => (at == null ? "" : wall(at).toISOString().slice(0, 16));

/** As short as it can be without doubt, seen from `now`. */
export function near(at, now = present) {
  if (forInput(at).slice(0, 10) === forInput(now).slice(0, 10)) return clock(at);
  if (Math.abs(at - now) > 300 * DAY) return `${date(at)} ${wall(at).getUTCFullYear()} ${clock(at)}`;
  return `${at > now && at - now < 2 * DAY ? weekday(at) : day(at)} ${clock(at)}`;
}

export function duration(span) {
  const minutes = Math.round(Math.abs(span) / MINUTE),
    hours = Math.round(minutes / 60);
  const part = (count, unit) => (count ? `${count} ${unit}` : "");
  const isShort = minutes < 48 * 60;
  const large = isShort ? part(Math.floor(minutes / 60), "h") : part(Math.floor(hours / 24), "d"),
    small = isShort ? part(minutes % 60, "min") : part(hours % 24, "h");
  return `${large} ${small}`.trim() || "0 min";
}

/** In one unit, for where there is no room for two. */
export function roughly(span) {
  const unit = span < HOUR ? MINUTE : span < 2 * DAY ? HOUR : DAY;
  return duration(Math.round(span / unit) * unit);
}

/** The smallest round step of at least `least`. */
export const roundStep = (least) => TICKS.find((step) => step >= least) ?? TICKS.at(-1);

/** The instants at which the plant's clock shows a multiple of `step`, from the last before `from`. */
export function ticks(from, to, step) {
  const found = new Set();
  let shown = Math.floor((from + offset(from) - A_MONDAY) / step) * step + A_MONDAY;
  for (; shown <= to + offset(to); shown += step) found.add(shown - offset(shown - offset(shown)));
  return [...found];
}
