// The top of the page: the plant, its clock, its links and mode, and the banner for a page that is out of date.

import { token } from "./api.js";
import { button, h } from "./dom.js";
import { importOrders } from "./import_form.js";
import { addOrder } from "./order_forms.js";
import { MODES, changeMode } from "./plant_forms.js";
import { showScores } from "./refits.js";
import { printShiftList } from "./shift_list.js";
import { change, store } from "./store.js";
import { clock, day, full } from "./time.js";
import { offer, plural, switches } from "./widgets.js";

export function banner() {
  const { lostSince, state, demo } = store;
  const shown = state ? ` This page shows ${full(state.now)}, and is not live.` : "";
  const lost = demo ? "The demo has ended, or cannot be reached." : "No contact with the agent.";
  if (lostSince) return h("p", h("strong", lost), shown);
  return state && !state.ticking && h("p", h("strong", "The agent has stopped ticking."), shown);
}

export function header() {
  const { plant, state } = store;
  return [
    h("div.title", h("img", { src: "static/icon.svg", alt: "Batchpace", width: 26, height: 26 }), h("h1", plant.name)),
    h("nav.segments", { "aria-label": "Pages" }, pages()),
    h("div.clock", { title: plant.timezone }, h("strong", clock(state.now)), h("span", day(state.now))),
    h(
      "div.chips",
      links(state.links),
      offer(modeLabel(), () => changeMode(), { key: "mode", class: "chip" }),
      alarmCount(),
    ),
    h(
      "div.actions",
      state.scores.length > 0 && button("Predictions", showScores),
      button("Report", () => location.assign("static/report.html")),
      button("Shift list", printShiftList),
      offer("Import", importOrders),
      offer("Add order", addOrder, { class: "primary" }),
      token.get() && button(`Sign out ${plant.user}`, signOut),
    ),
  ];
}

function pages() {
  const shown = { schedule: "Schedule", units: "Units" };
  if (store.plant.role === "engineer" && !store.demo) shown.plant = "Plant";
  return switches(shown, store.page, (page) => change({ page }));
}

function links(all) {
  if (!all.length) return null;
  const lost = all.filter((link) => link.fault);
  const names = (some) => (some.length > 2 ? `${some.length} links` : some.map((link) => link.name).join(", "));
  if (store.lostSince) return h("span.chip", h("i.lamp.off"), `${names(all)} unknown`);
  if (!lost.length) return h("span.chip", h("i.lamp"), `${names(all)} connected`);
  return h("span.chip.urgent", { title: lost.map((link) => link.fault).join("\n") }, `${names(lost)} lost`);
}

function modeLabel() {
  const modes = new Set(store.state.units.map((unit) => unit.mode));
  return `Mode: ${Object.keys(MODES)
    .filter((mode) => modes.has(mode))
    .join(" / ")}`;
}

function alarmCount() {
  const count = store.state.alarms.length;
  const level = store.state.alarms.some((alarm) => alarm.urgent) ? "urgent" : "warning";
  return count > 0 && h("a.chip", { href: "#alarms", class: level }, plural(count, "alarm"));
}

function signOut() {
  token.forget();
  location.reload();
}
