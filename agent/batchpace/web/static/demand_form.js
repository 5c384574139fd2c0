// Batches that are proposed for a file of demand, for a person to accept.

import { call, path } from "./api.js";
import { AMOUNT, field, fileField, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { spellingFields, upload } from "./import_form.js";
import { paragraphs, plural, rowHeading, scrolling, sentence, table, tableRow } from "./widgets.js";

export function planFromSales() {
  let proposal,
    asked = 0;

  async function propose(data, changed) {
    if (changed?.name === "accept") return shown(proposal, asked);
    proposal = null;
    if (!data.file) return null;
    proposal = await upload(path`demand-files`, { ...data, accept: null });
    return shown(proposal, ++asked);
  }

  async function accept(data) {
    if (!proposal) return propose(data);
    const orders = proposal.orders
      .filter(({ id }) => data.accept?.includes(id))
      .map((order) => ({ ...order, release: new Date(order.release), due: new Date(order.due) }));
    const { added, notes } = await call("POST", path`orders`, { orders });
    return { done: `${plural(added.length, "order")} added`, warnings: notes };
  }

  openForm(
    "Plan from sales",
    [
      fileField(
        "Demand, as a CSV file or workbook",
        "Columns: recipe, quantity and due, and any of package, stock, min_stock, low and high.",
      ),
      spellingFields(),
      field("Sheet", "sheet", { placeholder: "If there are several" }),
      field("Confidence", "confidence", { ...AMOUNT, max: 1, placeholder: "1" }),
    ],
    { "Accept the batches": accept },
    { onchange: propose, enter: null, wide: true },
  );
}

function shown({ orders, summary, tables, notes }, asked) {
  const tick = (id) => h("label", h("input", { type: "checkbox", name: "accept", value: id, checked: true }), ` ${id}`);
  const section = ({ title, rows: [headings, ...rows] }, place) => {
    const cell = (text) => h(text.length > 40 ? "td.wraps" : "td", text);
    const row = ([first, ...cells], index) =>
      tableRow([rowHeading(place === 0 ? tick(orders[index].id) : first), ...cells.map(cell)]);
    const box = scrolling(title, table(headings, rows.map(row)), { key: `${asked} ${title}` });
    return rows.length > 0 && [h("h3", title), box];
  };
  return [paragraphs("p", summary), notes.map((text) => h("p.caution", `${sentence(text)}.`)), tables.map(section)];
}
