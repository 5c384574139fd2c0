// The Plant page: a list of what the plant file has, the fields of one entry, and applying the edits.

import { call, path } from "./api.js";
import { changeoverMatrix } from "./changeover_matrix.js";
import { field, fileField, note, openForm } from "./dialog.js";
import { button, h } from "./dom.js";
import { upload } from "./import_form.js";
import { body, draft, edit, faultsWithin, load, namesIn, same, valueAt } from "./plant_draft.js";
import { recipeEditor } from "./recipe_editor.js";
import { form, resolved } from "./schema_form.js";
import { redraw, store } from "./store.js";
import { full } from "./time.js";
import { empty, paragraphs, plural, rowHeading, scrolling, table, tableRow } from "./widgets.js";

/** Section → its title, the word for one entry, and a new entry. */
const SECTIONS = {
  units: ["Units", "unit", {}],
  recipes: ["Recipes", "recipe", { steps: [{ name: "step 1" }] }],
  calendars: ["Calendars", "calendar", { days: ["mon", "tue", "wed", "thu", "fri"], from: "08:00", to: "16:00" }],
  changeovers: ["Changeovers", "changeover table", {}],
  materials: ["Materials", "material", {}],
  resources: ["Resources", "resource", 1],
};
let chosen = [],
  loadedAt = null;

addEventListener("beforeunload", (event) => draft.edits.length && event.preventDefault());

function choose(place) {
  chosen = place;
  redraw();
}

export function plantPage() {
  if (store.plant.role !== "engineer") return empty("Sign in with an engineer's token to change the plant.");
  // A file that has been reloaded is read again, unless that would lose edits.
  if (loadedAt !== store.state.reloads && !draft.edits.length) {
    loadedAt = store.state.reloads;
    load();
  }
  if (!draft.file) return empty(draft.error ?? "Reading the plant file…");
  if (chosen.length && !namesIn(chosen[0]).includes(chosen[1])) chosen = [];
  return [h("nav", { "aria-label": "Plant file" }, contents()), h("div.editor", { key: "editor" }, editor()), foot()];
}

function contents() {
  const entry = (place, label, faults) =>
    button(label, () => choose(place), { "aria-pressed": same(place, chosen), class: faults.length > 0 && "faulty" });
  const general = draft.faults.filter(({ place }) => !(place[0] in SECTIONS));
  return [
    entry([], "Name and costs", general),
    Object.entries(SECTIONS).map(([section, [title, word, blank]]) =>
      h(
        "section",
        h("h2", title),
        namesIn(section).map((name) => entry([section, name], name, faultsWithin([section, name]))),
        button(`Add a ${word}…`, () => askName(`Add a ${word}`, section, (name) => edit([section, name], blank)), {
          key: "+",
          class: "add",
        }),
      ),
    ),
    button("Draft from a history…", draftFromHistory, { class: "add" }),
  ];
}

function askName(title, section, make, hint) {
  openForm(title, field("Name", "name", { required: true, maxlength: 80, class: "wide" }, hint), {
    Continue: async ({ name }) => {
      if (!name) throw new Error("It needs a name");
      if (namesIn(section).includes(name)) throw new Error(`There is a ${name} already`);
      make(name);
      choose([section, name]);
      return { done: `${name} is in the draft. Nothing changes until you apply it` };
    },
  });
}

function editor() {
  const [section, name] = chosen,
    set = (keys, value, how) => edit([...chosen, ...keys], value, how);
  const at = { place: chosen, value: valueAt(chosen), set },
    key = JSON.stringify([chosen, draft.generation]);
  if (!section) return h("div", { key }, h("h2", "Name and costs"), form(draft.file.form, at, Object.keys(SECTIONS)));
  const schema = resolved(draft.file.form.properties[section].additionalProperties, at.value);
  const rename = () => askName(`Rename ${name}`, section, (to) => edit(chosen, null, { rename: to }));
  const copy = () => askName(`Copy ${name}`, section, (to) => edit([section, to], at.value ?? {}));
  const alike = () =>
    askName(
      `A product like ${name}`,
      section,
      (to) => edit([section, to], { like: name }),
      `It follows later changes to ${name}`,
    );
  return [
    h(
      "div.heading",
      h("h2", name),
      h("span.count", SECTIONS[section][1]),
      button("Rename…", rename),
      section === "recipes" ? button("Add one like it…", alike) : button("Copy…", copy),
      button("Remove", () => set([], null)),
    ),
    section === "changeovers" && h("div", { key: name }, changeoverMatrix(at)),
    section === "recipes"
      ? h("div", { key: `recipe ${name}` }, recipeEditor(name, schema, at))
      : h("div", { key }, form(schema, at)),
  ];
}

function foot() {
  const { edits, faults, error, file } = draft,
    [first] = faults;
  const show = () => choose(first.place[0] in SECTIONS ? first.place.slice(0, 2) : []);
  const status = edits.length
    ? "The edits have not been applied."
    : "Connections, limits, modes and notices stay in the file.";
  return h(
    "div.foot",
    { key: "foot" },
    h(
      "p",
      { role: "status", class: (error || file.read_only || first) && "caution" },
      error ?? (first ? `${plural(faults.length, "error")}. ${first.text}` : (file.read_only ?? status)),
    ),
    first && button("Show it", show),
    button(edits.length ? "Drop the edits" : "Read again", load),
    button("Review and apply…", review, { class: "primary", disabled: !edits.length || faults.length > 0 }),
  );
}

function review() {
  const when = (at) => (at == null ? "no date" : full(at));
  const row = ({ order, end_before: before, end_after: after, unplanned }) =>
    tableRow([rowHeading(order), when(before), h("td.wraps", unplanned ?? when(after))]);
  async function preview() {
    const { faults, changes, warnings, ends } = await call("POST", path`plant/file/preview`, body());
    if (faults.length) throw new Error(faults.map(({ text }) => text).join("\n"));
    return [
      paragraphs("p.caution", warnings),
      scrolling("Changes", changes.length ? paragraphs("p", changes) : "The plant would be as it is."),
      h("h3", ends.length ? `${plural(ends.length, "order")} would end at another time` : "No order's end would move"),
      ends.length > 0 && scrolling("Ends", table(["Order", "Now", "Then"], ends.map(row))),
    ];
  }
  async function apply() {
    const outcome = await call("PUT", path`plant/file`, body());
    await load();
    return outcome;
  }
  const fields = note("The edits go into the plant file. Orders that have begun keep their steps.");
  openForm("Apply the edits?", fields, { "Try them": preview, Apply: apply }, { first: "Try them", wide: true });
}

function draftFromHistory() {
  const hint =
    "A historian's export or a log of steps, of up to 5 MB. For a larger one, use `batchpace learn --draft`.";
  openForm("Draft from a history", fileField("History", hint), {
    "Make the draft": async (data) => {
      const { sections, notes } = await upload(path`plant/file/draft`, data, { times: false });
      const found = Object.keys(SECTIONS).flatMap((section) =>
        Object.keys(sections[section] ?? {}).map((name) => [section, name]),
      );
      const known = found.filter(([section, name]) => namesIn(section).includes(name));
      for (const [section, name] of found.filter((each) => !known.includes(each)))
        edit([section, name], sections[section][name] ?? {});
      const kept = known.length
        ? [`Those that the plant has already were left as they are: ${known.map((each) => each[1]).join(", ")}`]
        : [];
      return {
        done: `${found.length - known.length} entries are in the draft. Look through them, and apply it`,
        warnings: [...kept, ...notes.slice(0, 8)],
      };
    },
  });
}
