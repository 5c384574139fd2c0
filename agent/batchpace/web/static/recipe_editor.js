// A recipe's steps as a graph, and the fields of the one that is chosen.

import { button, h, textWidth } from "./dom.js";
import { draft, edit, faultsWithin, stepsOfRecipe, valueAt } from "./plant_draft.js";
import { form } from "./schema_form.js";
import { redraw } from "./store.js";

const ROW = 56,
  BOX = 42,
  GAP = 30;
let chosen = 0;

export function recipeEditor(name, schema, at) {
  const steps = stepsOfRecipe(name),
    like = at.value?.like;
  const index = Math.max(0, Math.min(chosen, steps.length - 1)),
    step = steps[index],
    place = [...at.place, "steps", index];
  // A recipe that is like another replaces whole keys of a step.
  function change(keys, value, how) {
    const own = [...at.place, "change", step.name];
    if (keys.length > 1 && valueAt([...own, keys[0]]) == null) edit([...own, keys[0]], step[keys[0]] ?? null);
    edit([...own, ...keys], value, how);
  }
  function add() {
    chosen = steps.length && index + 1;
    edit([...at.place, "steps", chosen], { name: `step ${steps.length + 1}` }, { insert: true });
  }
  const set = like ? change : (keys, value, how) => edit([...place, ...keys], value, how);
  return [
    graph(steps, index, at.place),
    like
      ? h("p.note", `It has the steps of ${like}. What you change here holds for ${name} alone.`)
      : h(
          "div.buttons",
          button("Add a step after this", add),
          step && button("Remove this step", () => edit(place, null)),
        ),
    step &&
      h(
        "fieldset",
        { key: `${index} ${draft.generation}` },
        h("legend", `Step ${index + 1}`),
        form({ $ref: "Step" }, { place, value: step, set }, like ? ["name"] : []),
      ),
    h("fieldset", h("legend", "The recipe as a whole"), form(schema, at, ["steps", "change"])),
  ];
}

/** Each step stands one column to the right of the latest that it comes after. */
function graph(steps, current, recipePlace) {
  const boxes = [],
    rows = [];
  const where = (step) =>
    /^true$/i.test(step.same_unit)
      ? "same unit"
      : Object.keys(step.units ?? {})
          .join(", ")
          .slice(0, 24) || "no unit";
  const width = 20 + Math.max(60, ...steps.flatMap((step) => [textWidth(step.name ?? ""), textWidth(where(step))]));
  steps.forEach((step, index) => {
    const names = step.after == null ? null : [step.after].flat();
    const sources = names ? boxes.filter((box) => names.includes(box.step.name)) : boxes.slice(-1);
    const column = Math.max(-1, ...sources.map((box) => box.column)) + 1;
    rows[column] = (rows[column] ?? 0) + 1;
    boxes.push({ step, index, sources, column, x: 2 + column * (width + GAP), y: 2 + (rows[column] - 1) * ROW });
  });
  const edge = (from, to) => {
    const [x1, y1, y2] = [from.x + width, from.y + BOX / 2, to.y + BOX / 2];
    // One that passes other columns bends below them.
    const bend = to.column - from.column > 1 ? BOX : 0;
    return h("path", { d: `M${x1},${y1}C${x1 + GAP / 2},${y1 + bend} ${to.x - GAP / 2},${y2 + bend} ${to.x},${y2}` });
  };
  const box = ({ step, index, x, y }) => {
    const choose = () => {
      chosen = index;
      redraw();
    };
    const props = {
      role: "button",
      tabindex: 0,
      class: faultsWithin([...recipePlace, "steps", index]).length > 0 && "faulty",
      "aria-pressed": index === current,
      transform: `translate(${x},${y})`,
      onclick: choose,
      onkeydown: (event) => void (["Enter", " "].includes(event.key) && choose()),
    };
    const lines = [h("text.name", { x: 10, y: 17 }, step.name), h("text", { x: 10, y: 32 }, where(step))];
    return h("g", props, h("rect", { width, height: BOX, rx: 6 }), lines);
  };
  const size = { width: rows.length * (width + GAP), height: Math.max(0, ...rows) * ROW + 4 };
  return h(
    "div.scrolls",
    { key: "graph" },
    h(
      "svg.graph",
      { ...size, role: "group", "aria-label": "Steps" },
      boxes.map((to) => to.sources.map((from) => edge(from, to))),
      boxes.map(box),
    ),
  );
}
