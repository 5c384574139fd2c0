// The demo's buttons, which act on the simulated plant. The agent is not told.

import { act } from "./dialog.js";
import { h } from "./dom.js";
import { mayOperate, redraw, store } from "./store.js";
import { offer, switches } from "./widgets.js";

const PACES = { pause: "Pause", slow: "Slow", normal: "Run" };
let picked;

export function demoBar() {
  if (!store.demo) return null;
  const { units, steps } = store.state,
    disabled = !mayOperate();
  const sensed = store.plant.recipes.flatMap((recipe) => recipe.steps).find((step) => step.signal);
  picked ??= sensed?.units[0] ?? units[0].name;
  const broken = units.find((unit) => unit.name === picked)?.state === "held";
  const cause = (mishap, done) => () => act("POST", "demo", { mishap, unit: picked }, { done });
  const setPace = (pace) => act("POST", "demo", { pace });
  const pick = (event) => {
    picked = event.target.value;
    redraw();
  };
  return h(
    "section.demo",
    { "aria-label": "Demo" },
    h("strong", "Simulated plant"),
    h("div.segments", switches(PACES, store.demo.pace, setPace, { disabled })),
    h(
      "select",
      { "aria-label": "Unit to disturb", onchange: pick, disabled },
      units.map(({ name }) => h("option", { key: name, value: name, selected: name === picked }, name)),
    ),
    offer("Slow its batch", cause("slow", `The present or next batch in ${picked} is slowed`)),
    offer(broken ? "Repair it" : "Break it", cause(broken ? "repair" : "break"), { key: "break" }),
    offer("Start an unplanned batch", cause("stranger", "An operator has started a batch that no order has")),
    h(
      "span.hint",
      steps.some((step) => step.needs_approval)
        ? "The clock runs in real time until the starts are answered."
        : "The agent is not told. Watch it notice, and plan around the trouble.",
    ),
  );
}
