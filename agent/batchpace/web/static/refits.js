// How well each step has been predicted, and adopting or undoing a re-fit.

import { call, path } from "./api.js";
import { note, openForm } from "./dialog.js";
import { button, h } from "./dom.js";
import { mayOperate, store } from "./store.js";
import { duration } from "./time.js";

const HEADINGS = ["Step", "Batches", "Error half-way", "In 90%", "Times in force", ""];
const nameOf = (score) => `${score.recipe}/${score.step}`;
const refitPath = (score) => path`recipes/${score.recipe}/steps/${score.step}/refit`;
const span = (seconds) => duration(1000 * seconds);

const whyNoOffer = ({ batches }) =>
  batches < 5 ? "A re-fit needs 5 batches" : "No re-fit: the times are not clearly off by over 10%";

export function showScores() {
  const { scores } = store.state;
  const row = (score) =>
    h(
      "tr",
      h("th", { scope: "row" }, nameOf(score)),
      h("td", score.batches),
      h("td", score.error_s === null ? "" : span(score.error_s)),
      h("td", score.coverage === null ? "" : `${Math.round(100 * score.coverage)}%`),
      h("td", score.adopted ? `The plant file's × ${score.adopted}` : "The plant file's"),
      h("td.wraps", score.offer || score.adopted ? refitButton(nameOf(score)) : h("small", whyNoOffer(score))),
    );
  const head = h(
    "tr",
    HEADINGS.map((text) => (text ? h("th", { scope: "col" }, text) : h("td"))),
  );
  const table = h(
    "div.scrolls.wide",
    { tabindex: 0, role: "group", "aria-label": "Steps" },
    h("table.folds", h("thead", head), h("tbody", scores.map(row))),
  );
  openForm(
    "Predictions of recent batches",
    scores.length ? table : note("No step has been timed yet."),
    {},
    { wide: true },
  );
}

export function refitButton(name) {
  const open = () => review(store.state.scores.find((score) => nameOf(score) === name));
  return button("Re-fit", open, { disabled: !mayOperate(), "aria-label": `Re-fit ${name}` });
}

function review(score) {
  const { offer, adopted } = score;
  const offered =
    offer &&
    `The last ${offer.batches} batches took ${offer.factor} times as long as planned. With each held out, a re-fit ` +
      `misses their durations by ${span(offer.refitted_error_s)} in place of ${span(offer.error_s)}.`;
  openForm(
    `Re-fit ${nameOf(score)}`,
    [
      offered && note(offered),
      adopted && note(`The plant file's times are now multiplied by ${adopted}.`),
      note("A change applies to the plan at once, and not to a step that is running."),
    ],
    {
      ...(adopted && { "Undo the re-fit": () => call("DELETE", refitPath(score)) }),
      ...(offer && { "Adopt the re-fit": () => call("PUT", refitPath(score), { factor: offer.factor }) }),
    },
    { enter: null },
  );
}
