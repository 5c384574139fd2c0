// Puts the page together.

import { batchPanel } from "./batch.js";
import { board } from "./board.js";
import { bookPanel } from "./book.js";
import { demoBar } from "./demo.js";
import { patch } from "./dom.js";
import { ganttPanel } from "./gantt.js";
import { glance } from "./glance.js";
import { banner, header } from "./header.js";
import { askForToken } from "./plant_forms.js";
import { plantPage } from "./plant_page.js";
import { shiftList } from "./shift_list.js";
import { alarmsPanel, reasonsPanel } from "./side.js";
import { keepFresh, redraw, store } from "./store.js";
import { todoPanel } from "./todo.js";

const TO_DO = { alarms: alarmsPanel, starts: todoPanel };
/** Page → its panels. */
const PAGES = {
  schedule: { glance, gantt: ganttPanel, ...TO_DO, reasons: reasonsPanel, batch: batchPanel, book: bookPanel },
  units: { board, ...TO_DO },
  plant: { plant: plantPage },
};

function fill(id, panel) {
  const element = document.getElementById(id);
  patch(element, panel(element));
}

function draw() {
  fill("banner", banner);
  document.body.classList.toggle("lost", Boolean(store.lostSince || store.needsToken));
  if (store.needsToken) askForToken();
  if (!store.state) return;
  const alarms = store.state.alarms.length;
  document.title = `${alarms ? `(${alarms}) ` : ""}${store.plant.name} · Batchpace`;
  document.body.classList.add("loaded");
  document.body.dataset.page = store.page;
  for (const [id, panel] of Object.entries({ header, demo: demoBar, ...PAGES[store.page] })) fill(id, panel);
}

addEventListener("resize", redraw);
addEventListener("beforeprint", () => store.state && fill("shift-list", shiftList));
keepFresh(draw);
