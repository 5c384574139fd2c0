// A changeover table's times between each two recipes, as planners keep them.

import { h } from "./dom.js";
import { draft, faultsWithin, namesIn } from "./plant_draft.js";
import { rowHeading, table, tableRow } from "./widgets.js";

const MOST_RECIPES = 40;

export function changeoverMatrix({ place, value: own, set }) {
  const recipes = namesIn("recipes"),
    pairs = own?.pairs ?? [];
  if (recipes.length < 2 || recipes.length > MOST_RECIPES) return null;
  const familyOf = (recipe, depth = 0) => {
    const own = draft.sections.recipes[recipe];
    return own?.family ?? (own?.like && depth < MOST_RECIPES ? familyOf(own.like, depth + 1) : undefined);
  };
  const covers = (end, recipe) => end == null || [end].flat().some((name) => [recipe, familyOf(recipe)].includes(name));

  function inMatrix(from, to) {
    const rows = [from, familyOf(from)].map((name) => draft.file.matrices[place[1]]?.[name]);
    const seconds = rows.flatMap((row) => [row?.[to], row?.[familyOf(to)]]).find(Number.isFinite);
    return seconds == null ? null : { time: seconds % 3600 ? `${seconds / 60}min` : `${seconds / 3600}h` };
  }

  function cell(from, to) {
    if (from === to) return h("td.quiet", own?.same?.time ?? "");
    const index = pairs.findIndex((pair) => pair.from === from && pair.to === to);
    const usual =
      pairs.find((pair, at) => at !== index && covers(pair.from, from) && covers(pair.to, to)) ??
      inMatrix(from, to) ??
      (familyOf(from) && familyOf(from) === familyOf(to) ? own?.same_family : null) ??
      own?.other;
    function change({ target }) {
      const time = target.value.trim(),
        cost = usual?.cost == null ? {} : { cost: Number(usual.cost) };
      // The first entry that matches applies, so one for two recipes goes before those for several.
      if (index < 0 && time) set(["pairs", 0], { from, to, time, ...cost }, { insert: true });
      else if (index >= 0) set(time ? ["pairs", index, "time"] : ["pairs", index], time || null);
    }
    const faults = index < 0 ? [] : faultsWithin([...place, "pairs", index]);
    const props = { value: pairs[index]?.time, placeholder: usual?.time, "aria-invalid": faults.length > 0 };
    return h("input", { ...props, title: faults[0]?.cause, "aria-label": `From ${from} to ${to}`, onchange: change });
  }

  const cells = (from) => recipes.map((to) => cell(from, to));
  const rows = recipes.map((from) => tableRow([rowHeading(from), ...cells(from)], { key: from }));
  return h("div.scrolls", { key: "matrix" }, table(["From ↓, to →", ...recipes], rows, { class: "matrix" }));
}
