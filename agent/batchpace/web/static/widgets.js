// The pieces that panels and forms are made of.

import { button, h } from "./dom.js";
import { choose, colourOf, mayOperate } from "./store.js";

export const heading = (title, ...extras) => h("div.heading", { key: "heading" }, h("h2", title), extras);
export const empty = (...text) => h("p.empty", text);
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const plural = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`;
export const splitList = (text) => text.split(",").flatMap((each) => each.trim() || []);
export const paragraphs = (name, texts) => texts.map((text) => h(name, text));

/** A button that changes something. It is greyed for a viewer, and while the page is not live. */
export const offer = (label, action, props) => button(label, action, { disabled: !mayOperate(), ...props });

/** The same, on one of many rows. A screen reader also says what it is `about`. */
export const answer = (label, about, action, main = false) =>
  offer(label, action, { "aria-label": `${label.replace("…", "")} ${about}`, class: main && "primary" });

/** Buttons of which one is pressed. `choices` maps each value to its label. */
export const switches = (choices, current, pick, props) =>
  Object.entries(choices).map(([to, label]) =>
    button(label, () => pick(to), { "aria-pressed": to === current, ...props }),
  );

/** An order's name in its colour, which follows the order when it is pressed. */
export const orderButton = (order, step = null) =>
  h("button.order", { type: "button", class: colourOf(order), onclick: () => choose(order, step) }, order);

/** A box that scrolls, by the keyboard too. One with another `key` starts at its top. */
export const scrolling = (label, content, props) =>
  h("div.scrolls", { tabindex: 0, role: "group", "aria-label": label, ...props }, content);

export const scrollingList = (label, items, props) =>
  h("ul.scrolls", { tabindex: 0, "aria-label": label, ...props }, items);

/** `entries` maps each mark's class to its label, or to nothing if the chart has no such mark. */
export function legend(entries) {
  const item = ([kind, label]) => label && h("li", h("i", { class: kind }), label);
  return h("ul.legend", { key: "legend" }, Object.entries(entries).map(item));
}

export const rowHeading = (...content) => h("th", { scope: "row" }, content);

/** A table's row. What is not a cell already is put into one. */
export function tableRow(cells, props = {}) {
  const cell = (content) => (["td", "th"].includes(content?.tag) ? content : h("td", {}, content));
  return h("tr", props, cells.map(cell));
}

export function table(headings, rows, props = {}) {
  const head = headings.map((text) => text && h("th", { scope: "col" }, text));
  return h("table", props, head.length > 0 && h("thead", tableRow(head)), h("tbody", rows));
}
