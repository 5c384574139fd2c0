// The plant file as it is being edited: what was read, the edits that have not been applied, and their faults.

import { call, path } from "./api.js";
import { redraw } from "./store.js";

const CHECK_AFTER_MS = 400;

export const draft = {
  file: null,
  /** The file's sections, with the edits made. */
  sections: null,
  edits: [],
  faults: [],
  error: null,
  /** Rises when fields must be drawn anew, since their places have changed. */
  generation: 0,
};
let timer;

export async function load() {
  try {
    const file = await call("GET", path`plant/file`, undefined, {}, { times: false });
    Object.assign(draft, { file, sections: file.sections, edits: [], faults: [], error: null });
  } catch (error) {
    draft.error = error.message;
  }
  draft.generation++;
  redraw();
}

export const body = () => ({ version: draft.file.version, edits: draft.edits });
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
export const valueAt = (place) =>
  place.reduce((node, key) => (Object.hasOwn(node ?? {}, key) ? node[key] : null), draft.sections);
export const namesIn = (section) => Object.keys(draft.sections[section] ?? {});
export const faultsWithin = (place) => draft.faults.filter((fault) => same(fault.place.slice(0, place.length), place));

/** A value of null removes. `how` may be `{insert: true}` or `{rename}`. */
export function edit(place, value, how = {}) {
  let node = draft.sections;
  place.slice(0, -1).forEach((key, depth) => {
    if (typeof node[key] !== "object" || !node[key]) node[key] = typeof place[depth + 1] === "number" ? [] : {};
    node = node[key];
  });
  const key = place.at(-1),
    last = draft.edits.at(-1);
  const isTyping = !how.insert && !how.rename && !Array.isArray(node);
  if (how.rename) {
    const entries = Object.entries(node);
    for (const [name] of entries) delete node[name];
    for (const [name, each] of entries) node[name === key ? how.rename : name] = each;
  } else if (Array.isArray(node))
    node.splice(key, how.insert ? 0 : 1, ...(value == null ? [] : [structuredClone(value)]));
  else if (value == null) delete node[key];
  else node[key] = structuredClone(value);
  if (isTyping && last && same(last, { place, value: last.value })) draft.edits.pop();
  draft.edits.push({ place, value, ...how });
  if (!isTyping) draft.generation++;
  clearTimeout(timer);
  timer = setTimeout(check, CHECK_AFTER_MS);
  redraw();
}

async function check() {
  const asked = JSON.stringify(draft.edits);
  try {
    const { faults } = await call("POST", path`plant/file/preview?plan=false`, body());
    if (asked === JSON.stringify(draft.edits)) Object.assign(draft, { faults, error: null });
  } catch (error) {
    if (error.status === 429) timer = setTimeout(check, CHECK_AFTER_MS);
    else draft.error = error.message;
  }
  redraw();
}

/** A recipe's steps. One that is `like` another has that one's, with its own changes. */
export function stepsOfRecipe(name, passed = []) {
  const recipe = draft.sections.recipes?.[name];
  if (!recipe?.like || passed.includes(name)) return recipe?.steps ?? [];
  return stepsOfRecipe(recipe.like, [...passed, name]).map((step) => ({ ...step, ...recipe.change?.[step.name] }));
}
