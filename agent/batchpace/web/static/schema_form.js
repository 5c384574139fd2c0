// Draws the fields of a part of the plant file from its JSON Schema, each with its faults beside it.

import { button, h } from "./dom.js";
import { draft, faultsWithin, namesIn, same } from "./plant_draft.js";
import { splitList } from "./widgets.js";

/** They are always shown. Any other is under "More" until it has a value. */
const USUAL = `name kind capacity min_load changeover units same_unit duration holds max_wait turn_size starts_in uses
  days from to except stock deliveries same other time cost at quantity`.split(/\s+/);
const LABELS = { tags: "Sensors", same: "Same product", other: "Another product", units: "Time on units" };
const HINTS = { tags: "A name such as pv_gravity, and its address on the connection." };

/** The forms whose "More" was opened for a fault. It must not close while that is being put right. */
const hadFaults = new Set();

const kinds = () => Object.values(draft.sections.units ?? {}).flatMap((unit) => unit?.kind ?? []);
const calendars = () => namesIn("calendars");
/** Key → the names that it may take. */
const NAMES = {
  kind: kinds,
  units: () => [...kinds(), ...namesIn("units")],
  changeover: () => namesIn("changeovers"),
  like: () => namesIn("recipes"),
  needs: () => namesIn("resources"),
  uses: () => namesIn("materials"),
  makes: () => namesIn("materials"),
  starts_in: calendars,
  fits_in: calendars,
  works_in: calendars,
};

const typeOf = (value) => (Array.isArray(value) ? "array" : typeof value === "object" ? "object" : null);
const isPlain = (schema) => !["array", "object"].includes([schema.type].flat()[0]);
const idOf = (place) => `field-${encodeURIComponent(JSON.stringify(place))}`;
const labelOf = (key) => LABELS[key] ?? key[0].toUpperCase() + key.slice(1).replaceAll("_", " ");

/** Of the forms that a value may have, the one that it has, or else the first. */
export function resolved(schema, value) {
  if (schema.$ref)
    return resolved({ ...draft.file.form.$defs[schema.$ref.split("/").at(-1)], ...schema, $ref: null }, value);
  if (!schema.anyOf) return schema;
  const forms = schema.anyOf.map((each) => resolved(each, value)).filter((each) => each.type !== "null");
  const own = forms.find((each) =>
    value != null && typeOf(value) ? each.type === typeOf(value) : value != null && isPlain(each),
  );
  const several = forms.some((each) => each.type === "array" && !isPlain(resolved(each.items)));
  return { ...(own ?? forms[0]), description: schema.description, several };
}

/**
 * `at` has the field's `place` as faults name it, its `value`, and `set(keys, value, how)`, which changes what lies
 * at those keys below it. Keys in `without` are drawn elsewhere.
 */
export function form(schema, at, without = []) {
  const own = resolved(schema, at.value);
  if (!own.properties) return control("Value", own, at);
  const keys = Object.keys(own.properties).filter((key) => ![...without, ...draft.file.locked].includes(key));
  const isUsual = (key) => USUAL.includes(key) || keys.length < 5;
  const field = (key) => control(labelOf(key), resolved(own.properties[key], at.value?.[key]), below(at, key));
  const more = keys.filter((key) => !isUsual(key)),
    count = more.filter((key) => at.value?.[key] != null).length;
  if (more.some((key) => faultsWithin([...at.place, key]).length)) hadFaults.add(idOf(at.place));
  const strays = faultsWithin(at.place).filter(({ place }) => ![...keys, ...without].includes(place[at.place.length]));
  return [
    messages(strays),
    h("div.form", keys.filter(isUsual).map(field)),
    more.length > 0 &&
      h(
        "details",
        { open: hadFaults.has(idOf(at.place)) },
        h("summary", count ? `More (${count} set)` : "More"),
        h("div.form", more.map(field)),
      ),
    own.several && button("Add another", () => at.set([], [at.value ?? {}, {}])),
  ];
}

const below = (at, key) => ({
  place: [...at.place, key],
  value: at.value?.[key],
  set: (keys, value, how) => at.set([key, ...keys], value, how),
});

const messages = (faults, id) => faults.length > 0 && h("p.error", { id }, faults.map(({ cause }) => cause).join("\n"));

function control(label, schema, at) {
  const key = at.place.at(-1),
    item = schema.type === "array" && resolved(schema.items);
  const hint = (HINTS[key] ?? schema.description ?? "").replaceAll("`", "");
  const group = (...content) => h("fieldset", { key }, h("legend", label), hint && h("small", hint), content);
  const ownFaults = () => messages(faultsWithin(at.place).filter(({ place }) => same(place, at.place)));
  if (key === "model") return at.value && group(`It follows ${at.value.signal}. Learning from a history sets this.`);
  if (schema.properties) return group(form(schema, at));
  if (item.enum) return group(ticks(item.enum, at), messages(faultsWithin(at.place)));
  if (item && !isPlain(item)) return group(rows(label, item, at), ownFaults());
  if (schema.additionalProperties) return group(entries(label, schema.additionalProperties, at), ownFaults());
  const id = idOf(at.place),
    faults = faultsWithin(at.place);
  const props = { id, "aria-invalid": faults.length > 0, "aria-describedby": faults.length > 0 && `${id}-fault` };
  return h(
    "div.field",
    { key, class: schema.type === "boolean" && "tick" },
    h("label", { for: id }, label),
    input(schema, at, item, props),
    hint && h("small", hint),
    messages(faults, `${id}-fault`),
  );
}

function input(schema, { place, value, set }, item, props) {
  if (schema.type === "boolean")
    return h("input", {
      ...props,
      type: "checkbox",
      checked: /^(true|yes|on)$/i.test(value),
      onchange: ({ target }) => set([], target.checked),
    });
  if (schema.enum) {
    const options = ["", ...schema.enum].map((each) => h("option", { selected: each === value }, each));
    return h("select", { ...props, onchange: ({ target }) => set([], target.value || null) }, options);
  }
  const typed = (text) =>
    /^(number|integer)$/.test(schema.type) && String(Number(text)) === text ? Number(text) : text;
  const read = (text) => (!text ? null : item ? splitList(text) : typed(text));
  const example = (item || schema).examples?.slice(0, 2).at(-1);
  return suggesting(NAMES[place.at(-1)], {
    ...props,
    value: [value ?? ""].flat().join(", "),
    placeholder: schema.default ?? (example && `as in ${example}`),
    oninput: ({ target }) => set([], read(target.value.trim())),
  });
}

function suggesting(names, props) {
  const options = [...new Set(names?.() ?? [])].map((name) => h("option", { value: name }));
  const list = options.length > 0 && `${props.id}-names`;
  return [h("input", { autocomplete: "off", list, ...props }), list && h("datalist", { id: list }, options)];
}

function ticks(choices, { value, set }) {
  const ticked = [value ?? []].flat();
  const toggled = (choice) => choices.filter((each) => ticked.includes(each) !== (each === choice));
  const box = (choice) => ({
    type: "checkbox",
    checked: ticked.includes(choice),
    onchange: () => set([], toggled(choice)),
  });
  const tick = (choice) => h("label", h("input", box(choice)), choice);
  return h("div.ticks", choices.map(tick));
}

const removal = (at, name) => button("Remove", () => at.set([], null), { "aria-label": `Remove ${name}` });

function rows(label, schema, at) {
  const items = Array.isArray(at.value) ? at.value : [];
  return [
    items.map((_, index) =>
      h("div.row", h("div", form(schema, below(at, index))), removal(below(at, index), `${label} ${index + 1}`)),
    ),
    button("Add", () => at.set([items.length], {}, { insert: true }), { "aria-label": `Add to ${label}` }),
  ];
}

/** Names, each with a value. */
function entries(label, schema, at) {
  const id = idOf([...at.place, ""]);
  function add() {
    const field = document.getElementById(id),
      name = field.value.trim();
    if (name && at.value?.[name] == null) at.set([name], "");
    field.value = "";
    requestAnimationFrame(() => document.getElementById(idOf([...at.place, name]))?.focus());
  }
  function row(name) {
    const own = below(at, name),
      kept = { ...own, set: (keys, value, how) => own.set(keys, keys.length ? value : (value ?? ""), how) };
    return h(
      "div.row",
      { key: name },
      control(name, { ...resolved(schema, own.value), description: "" }, kept),
      removal(own, name),
    );
  }
  const onkeydown = (event) => void (event.key === "Enter" && add());
  return [
    Object.keys(at.value ?? {}).map(row),
    h(
      "div.row",
      { key: "" },
      suggesting(NAMES[at.place.at(-1)], { id, placeholder: "A name", "aria-label": `A name for ${label}`, onkeydown }),
      button("Add", add, { "aria-label": `Add to ${label}` }),
    ),
  ];
}
