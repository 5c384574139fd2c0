// Importing a file of orders, after a look at how it is read.

import { call, path } from "./api.js";
import { table } from "./book.js";
import { choice, field, openForm, plural } from "./dialog.js";
import { h } from "./dom.js";
import { choose } from "./store.js";
import { forInput, full } from "./time.js";

const AUTO = ["", "As the file shows"],
  MAPPED = "column:";
export const options = (...values) => [AUTO, ...values.map((value) => [value])];

export function importOrders() {
  /** The latest preview, and whether the user has changed its columns. */
  let seen,
    mapped = false,
    weighed = false,
    files = 0,
    asked = 0;

  function url(route, data) {
    const file = data.get("file"),
      filled = [...data].filter(([name, value]) => name !== "file" && value);
    const query = new URLSearchParams([
      ["name", file.name.slice(-200)],
      ...filled.filter(([name]) => !name.startsWith(MAPPED)),
    ]);
    if (mapped) {
      const columns = filled
        .filter(([name]) => name.startsWith(MAPPED))
        .map(([name, to]) => [name.slice(MAPPED.length), to]);
      // A heading such as "Weight (kg)" is a priority only if the user has said so.
      query.set(
        "columns",
        JSON.stringify(Object.fromEntries(columns.filter(([name]) => name !== "weight" || weighed))),
      );
      query.set(
        "ignore",
        JSON.stringify(
          unused(
            seen.headings,
            columns.map(([, heading]) => heading),
          ),
        ),
      );
    }
    return `${route}?${query}`;
  }

  async function preview(data, changed) {
    if (changed?.name.startsWith(MAPPED)) mapped = true;
    else if (["file", "sheet", "heading_row", "encoding"].includes(changed?.name))
      [mapped, weighed, files] = [false, false, files + 1];
    weighed ||= changed?.name === `${MAPPED}weight`;
    if (!data.get("file").name) return null;
    if (changed?.name !== "confirm") asked += 1;
    seen = await call("POST", url(path`order-files/preview`, data), data.get("file"));
    // One of two equal headings goes by its position.
    const all = (seen.given = seen.headings);
    seen.headings = all.map((each, index) =>
      each && all.indexOf(each) !== all.lastIndexOf(each) ? `#${index + 1}` : each,
    );
    return shown(seen, files, asked);
  }

  async function add(data) {
    if (!seen || seen.error) return preview(data);
    const outcome = await call("POST", url(path`order-files`, data), data.get("file")).catch((error) => error);
    if (outcome instanceof Error) return shown({ ...seen, error: outcome.message }, files, asked);
    const { added, known, changed, notes } = outcome;
    if (added.length) choose(added[0]);
    const others = ["changed", "closed", "cancelled"].map((what) => [outcome[what].length, what]);
    const counts = [...others, [known.length - changed.length, "known already"]].filter(([count]) => count);
    return {
      done: [`${plural(added.length, "order")} added`, ...counts.map((pair) => pair.join(" "))].join(", "),
      warnings: notes,
    };
  }

  openForm(
    "Import orders",
    [
      field(
        "CSV file or workbook",
        "file",
        { type: "file", required: true, class: "wide" },
        "Nothing is changed before you have seen what it would do.",
      ),
      choice("Dates", "dates", options("day-first", "month-first", "year-first")),
      choice("Decimal", "decimal", options("point", "comma")),
      choice("Known orders that differ", "known", [
        ["refuse", "Refuse the file"],
        ["keep", "Keep the book's values"],
        ["update", "Take the file's values and statuses"],
      ]),
      choice("Open orders that it lacks", "missing", [
        ["keep", "Keep them"],
        ["cancel", "Cancel them"],
      ]),
      field("Sheet", "sheet", { placeholder: "If there are several" }),
      field("Row of the headings", "heading_row", { type: "number", min: 1, placeholder: AUTO[1] }),
      h(
        "details.wide",
        h("summary", "More choices"),
        h(
          "div.fields",
          choice("Repeated hour", "repeated_hour", options("first", "second")),
          choice("Time unit", "time_unit", options("s", "min", "h", "d")),
          field("Timezone", "timezone", { placeholder: "The plant's" }),
          field("Encoding", "encoding", { placeholder: AUTO[1] }),
        ),
      ),
    ],
    { "Import the file": add },
    { onchange: preview, enter: null, wide: true },
  );
}

const unused = (headings, used) =>
  headings.filter((heading) => !used.some((each) => each === heading || each?.split("+").includes(heading)));

function changes(differences) {
  const added = differences.filter(({ action }) => action === "add").length,
    others = differences.filter(({ action }) => action !== "add");
  const item = ({ action, text }) => h("li", action === "ask" && [h("span.tag.warning", "You decide"), " "], text);
  return [
    h("p", `${added} new, ${plural(others.length, "other difference")} from the book.`),
    others.length > 0 &&
      h("ul.scrolls", { key: "differences", tabindex: 0, "aria-label": "Differences" }, others.map(item)),
  ];
}

function shown({ given, headings, columns, count, orders, differences, notes, doubt, error }, file, asked) {
  const spare = unused(headings, Object.values(columns)),
    time = (at) => h("td", at == null ? "" : `${full(at)} ${forInput(at).slice(0, 4)}`);
  const label = (each) => (/^#\d+$/.test(each) ? `${given[each.slice(1) - 1]} (column ${each.slice(1)})` : each);
  const column = ([name, heading]) => {
    const names = [...new Set([...headings, heading ?? headings[0]])].map((each) => [each, label(each)]);
    return choice(`Column for ${name}`, MAPPED + name, [["", "None"], ...names], heading ?? "", {
      key: `${file} ${name}`,
    });
  };
  const row = (order) =>
    h(
      "tr",
      h("th", { scope: "row" }, order.id),
      h("td", order.recipe),
      h("td", order.quantity || ""),
      time(order.release),
      time(order.due),
      h("td", order.weight),
    );
  return [
    headings.length > 0 && h("div.fields.columns", { key: "columns" }, Object.entries(columns).map(column)),
    spare.length > 0 &&
      h("p.caution", `Not read: ${spare.map(label).join(", ")}. Choose a column above for any that you need.`),
    notes.filter((text) => !text.includes("columns not used")).map((text) => h("p.note", text)),
    doubt &&
      h(
        "label.caution",
        // A tick is for the preview that it stands under.
        { key: `confirm ${asked}` },
        h("input", { type: "checkbox", name: "confirm", value: "true" }),
        ` I confirm this import, though ${doubt}`,
      ),
    error
      ? h("p.error", { role: "alert" }, error)
      : [
          changes(differences.filter(({ action }) => action !== "leave")),
          h(
            "h3",
            `${plural(count, "order")}${count > orders.length ? `, of which these are the first ${orders.length}` : ""}`,
          ),
          h(
            "div.scrolls",
            { key: "orders", tabindex: 0, role: "group", "aria-label": "Orders in the file" },
            table(["Order", "Recipe", "Quantity", "Not before", "Due", "Weight"], orders.map(row)),
          ),
        ],
  ];
}
