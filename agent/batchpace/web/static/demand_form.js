// Batches that are proposed for a file of demand, for a person to accept.

import { call, path } from "./api.js";
import { table } from "./book.js";
import { choice, field, openForm, plural } from "./dialog.js";
import { h } from "./dom.js";
import { options } from "./import_form.js";
import { sentence } from "./side.js";

export function planFromSales() {
  let proposal,
    asked = 0;

  async function propose(data, changed) {
    if (changed?.name === "accept") return shown(proposal, asked);
    proposal = null;
    const file = data.get("file"),
      filled = ["dates", "decimal", "sheet", "confidence"].map((name) => [name, data.get(name)]);
    if (!file.name) return null;
    const query = new URLSearchParams([["name", file.name.slice(-200)], ...filled.filter(([, value]) => value)]);
    proposal = await call("POST", `${path`demand-files`}?${query}`, file);
    return shown(proposal, ++asked);
  }

  async function accept(data) {
    if (!proposal) return propose(data);
    const orders = proposal.orders
      .filter(({ id }) => data.getAll("accept").includes(id))
      .map((order) => ({ ...order, release: new Date(order.release), due: new Date(order.due) }));
    const { added, notes } = await call("POST", path`orders`, { orders });
    return { done: `${plural(added.length, "order")} added`, warnings: notes };
  }

  openForm(
    "Plan from sales",
    [
      field(
        "Demand, as a CSV file or workbook",
        "file",
        { type: "file", required: true, class: "wide" },
        "Columns: recipe, quantity and due, and any of package, stock, min_stock, low and high.",
      ),
      choice("Dates", "dates", options("day-first", "month-first", "year-first")),
      choice("Decimal", "decimal", options("point", "comma")),
      field("Sheet", "sheet", { placeholder: "If there are several" }),
      field("Confidence", "confidence", { type: "number", min: 0, max: 1, step: "any", placeholder: "1" }),
    ],
    { "Accept the batches": accept },
    { onchange: propose, enter: null, wide: true },
  );
}

function shown({ orders, summary, tables, notes }, asked) {
  const tick = (id) => h("label", h("input", { type: "checkbox", name: "accept", value: id, checked: true }), ` ${id}`);
  const section = ({ title, rows: [headings, ...rows] }, place) => {
    const row = ([first, ...cells], index) =>
      h(
        "tr",
        h("th", { scope: "row" }, place === 0 ? tick(orders[index].id) : first),
        cells.map((cell) => h(cell.length > 40 ? "td.wraps" : "td", cell)),
      );
    const box = { key: `${asked} ${title}`, tabindex: 0, role: "group", "aria-label": title };
    return rows.length > 0 && [h("h3", title), h("div.scrolls", box, table(headings, rows.map(row)))];
  };
  return [
    summary.map((text) => h("p", text)),
    notes.map((text) => h("p.caution", `${sentence(text)}.`)),
    tables.map(section),
  ];
}
