// The order book and the audit trail.

import { download, path } from "./api.js";
import { planFromSales } from "./demand_form.js";
import { toast } from "./dialog.js";
import { button, h, remembered } from "./dom.js";
import { percent } from "./promises.js";
import { change, placeOf, refresh, showOlderAudit, store } from "./store.js";
import { full, near, roughly } from "./time.js";
import { empty, offer, orderButton, rowHeading, scrolling, switches, table } from "./widgets.js";

const TABS = { orders: "Orders", audit: "Audit trail" };

const saving = (label, url, file) =>
  button(label, () => download(url, file).catch((error) => toast({ error: error.message })), {
    title: `Download ${file}`,
  });

export function bookPanel() {
  const open = (tab) => {
    change({ tab });
    refresh();
  };
  const [url, file] = store.tab === "orders" ? [path`plan.csv`, "plan.csv"] : [path`audit.csv?limit=5000`, "audit.csv"];
  const find = (event) => change({ search: event.target.value.trim().toLowerCase() });
  return [
    h(
      "div.heading",
      { key: "heading" },
      h("div.tabs", switches(TABS, store.tab, open)),
      store.tab === "orders" &&
        button("Late only", () => change({ onlyLate: !store.onlyLate }), { "aria-pressed": store.onlyLate }),
      h("input.search", { type: "search", placeholder: "Find", "aria-label": "Find", oninput: find }),
      store.tab === "orders" && [
        offer("Plan from sales", planFromSales),
        saving("Dates", path`dates.csv`, "dates.csv"),
      ],
      saving("CSV", url, file),
    ),
    scrolling(TABS[store.tab], store.tab === "orders" ? orders() : audit(), { key: store.tab }),
  ];
}

const matches = (...texts) => texts.some((text) => text.toLowerCase().includes(store.search));

export function lateness(order) {
  const { state, end, due } = order;
  if (!order.late && !(state === "finished" && due != null && end - due >= 60e3)) return null;
  return h("span.tag", { class: state === "open" && "warning" }, end == null ? "late" : `${roughly(end - due)} late`);
}

function orders() {
  const { orders: all, open_orders: openCount, steps } = store.state;
  if (!all.length) return empty("The book is empty. Add an order, or import a file.");
  const latest = new Map(steps.filter((step) => step.state !== "planned").map((step) => [step.order, step]));
  const rank = (order) => (order.state === "open" ? [0, order.end ?? Number.MAX_VALUE] : [1, -order.end]);
  const shown = all
    .filter((order) => matches(order.id, order.recipe, order.batch ?? ""))
    .filter((order) => !store.onlyLate || order.late)
    .sort((a, b) => rank(a)[0] - rank(b)[0] || rank(a)[1] - rank(b)[1]);
  const dated = all.some((order) => order.due != null),
    given = all.some((order) => order.commitment),
    unlisted = openCount - all.filter((order) => order.state === "open" && !order.maintains).length;
  const promises = ["Promise (90%)", given && "Date given", dated && "On time"];
  const row = (order) =>
    h(
      "tr",
      { key: order.id, class: [order.state !== "open" && "quiet", order.id === store.chosen?.order && "chosen"] },
      rowHeading(orderButton(order.id), order.found && [" ", h("span.tag", "unplanned")]),
      h("td", order.recipe, order.quantity > 0 && h("span.quiet", ` ${Number(order.quantity.toFixed(2))}`)),
      h("td", { title: order.unplanned }, whereabouts(order, latest.get(order.id))),
      dated && h("td", order.due != null && near(order.due)),
      h("td", order.end == null ? h("span.quiet", "unknown") : near(order.end), " ", lateness(order)),
      h("td", { title: order.promise?.reason }, order.promise?.p90 != null && near(order.promise.p90)),
      given && h("td", order.commitment && near(order.commitment.date)),
      dated && h("td", order.due != null && order.promise && percent(order.promise.on_time)),
    );
  const reason = (order) =>
    store.onlyLate &&
    h("tr.reason", { key: `why ${order.id}` }, h("td.wraps", { colspan: 7 }, order.why_late ?? order.unplanned));
  return [
    store.state.cautions.map((text) => empty(h("span.tag.warning", "Warning"), ` The ${text}.`)),
    table(
      ["Order", "Recipe", "Now", dated && "Due", "End", ...promises].filter(Boolean),
      shown
        .slice(0, store.rowsShown)
        .map((order) => [remembered(order, [order.id === store.chosen?.order], () => row(order)), reason(order)]),
    ),
    shown.length > store.rowsShown && empty(button(`Show all ${shown.length}`, () => change({ rowsShown: Infinity }))),
    store.onlyLate && !shown.length && empty("No open order is late."),
    unlisted > 0 && empty(`${unlisted} more open orders queue behind these.`),
  ];
}

function whereabouts(order, step) {
  if (order.state !== "open") return order.state;
  if (!step) return h("span.quiet", order.unplanned ? "not planned" : "planned");
  if (step.state === "running") return step.step + placeOf(step, " on ");
  return step.left || !step.units.length ? "between steps" : `waits in ${step.units[0]}`;
}

function audit() {
  const row = ({ number, at, who, kind, text }) =>
    h(
      "tr",
      { key: number },
      h("td.quiet", { title: full(at) }, near(at)),
      h("td", who),
      h("td.wraps", kind === "alarm" && h("span.tag.warning", "Alarm"), " ", text),
    );
  return [
    table(["Time", "Who", "What"], store.audit.filter((line) => matches(line.who, line.text)).map(row)),
    store.audit.length >= store.auditLines && empty(button("Show older lines", showOlderAudit)),
  ];
}
