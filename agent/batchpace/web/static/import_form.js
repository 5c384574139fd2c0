// Importing a file of orders, after a look at how it is read.

import { call, path } from "./api.js";
import { choice, field, fileField, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { choose } from "./store.js";
import { forInput, full } from "./time.js";
import { plural, rowHeading, scrolling, scrollingList, table, tableRow } from "./widgets.js";

const AUTO = ["", "As the file shows"],
  MAPPED = "column:";

/** How a table's dates and numbers are written. */
export const spellingFields = () => [
  choice("Dates", "dates", [AUTO, "day-first", "month-first", "year-first"]),
  choice("Decimal", "decimal", [AUTO, "point", "comma"]),
];

/** Sends a form's file, with the fields that are filled in as the query. */
export function upload(route, { file, ...fields }, options) {
  const filled = Object.entries(fields).filter(([, value]) => String(value ?? ""));
  return call(
    "POST",
    `${route}?${new URLSearchParams([["name", file.name.slice(-200)], ...filled])}`,
    file,
    {},
    options,
  );
}

export function importOrders() {
  /** The latest preview, and whether the user has changed its columns. */
  let seen,
    mapped = false,
    weighed = false,
    files = 0,
    asked = 0;

  function send(route, values) {
    const entries = Object.entries(values).filter(([, value]) => value != null);
    const query = Object.fromEntries(entries.filter(([name]) => !name.startsWith(MAPPED)));
    if (!mapped) return upload(route, query);
    const chosen = entries.flatMap(([name, to]) => (name.startsWith(MAPPED) ? [[name.slice(MAPPED.length), to]] : []));
    const columns = Object.fromEntries(chosen),
      ignore = JSON.stringify(unused(seen.headings, Object.values(columns)));
    // A heading such as "Weight (kg)" is a priority only if the user has said so.
    if (!weighed) delete columns.weight;
    return upload(route, { ...query, columns: JSON.stringify(columns), ignore });
  }

  async function preview(data, changed) {
    if (changed?.name.startsWith(MAPPED)) mapped = true;
    else if (["file", "sheet", "heading_row", "encoding"].includes(changed?.name))
      [mapped, weighed, files] = [false, false, files + 1];
    weighed ||= changed?.name === `${MAPPED}weight`;
    if (!data.file) return null;
    if (changed?.name !== "confirm") asked += 1;
    seen = await send(path`order-files/preview`, data);
    // One of two equal headings goes by its position.
    const all = (seen.given = seen.headings);
    seen.headings = all.map((each, index) =>
      each && all.indexOf(each) !== all.lastIndexOf(each) ? `#${index + 1}` : each,
    );
    return shown(seen, files, asked);
  }

  async function add(data) {
    if (!seen || seen.error) return preview(data);
    const outcome = await send(path`order-files`, data).catch((error) => error);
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
      fileField("CSV file or workbook", "Nothing is changed before you have seen what it would do."),
      spellingFields(),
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
          choice("Repeated hour", "repeated_hour", [AUTO, "first", "second"]),
          choice("Time unit", "time_unit", [AUTO, "s", "min", "h", "d"]),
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
    others.length > 0 && scrollingList("Differences", others.map(item), { key: "differences" }),
  ];
}

function shown({ given, headings, columns, count, orders, differences, notes, doubt, error }, file, asked) {
  const spare = unused(headings, Object.values(columns)),
    time = (at) => at != null && `${full(at)} ${forInput(at).slice(0, 4)}`;
  const label = (each) => (/^#\d+$/.test(each) ? `${given[each.slice(1) - 1]} (column ${each.slice(1)})` : each);
  const column = ([name, heading]) => {
    const names = [...new Set([...headings, heading ?? headings[0]])].map((each) => [each, label(each)]);
    return choice(`Column for ${name}`, MAPPED + name, [["", "None"], ...names], heading ?? "", {
      key: `${file} ${name}`,
    });
  };
  const row = ({ id, recipe, quantity, release, due, weight }) =>
    tableRow([rowHeading(id), recipe, quantity || "", time(release), time(due), weight]);
  const listed = table(["Order", "Recipe", "Quantity", "Not before", "Due", "Weight"], orders.map(row)),
    firstOnly = count > orders.length && `, of which these are the first ${orders.length}`;
  return [
    headings.length > 0 && h("div.fields.columns", { key: "columns" }, Object.entries(columns).map(column)),
    spare.length > 0 &&
      h("p.caution", `Not read: ${spare.map(label).join(", ")}. Choose a column above for any that you need.`),
    notes.map((text) => h("p.note", text)),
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
          h("h3", plural(count, "order"), firstOnly),
          scrolling("Orders in the file", listed, { key: "orders" }),
        ],
  ];
}
