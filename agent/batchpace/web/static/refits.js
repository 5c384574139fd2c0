// How well each step has been predicted, and adopting or undoing a re-fit.

import { call, path } from "./api.js";
import { note, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { store } from "./store.js";
import { duration } from "./time.js";
import { answer, rowHeading, scrolling, table, tableRow } from "./widgets.js";

const HEADINGS = ["Step", "Batches", "Error half-way", "In 90%", "Times in force", ""];
const nameOf = (score) => `${score.recipe}/${score.step}`;
const refitPath = (score) => path`recipes/${score.recipe}/steps/${score.step}/refit`;
const span = (seconds) => duration(1000 * seconds);

const whyNoOffer = ({ batches }) =>
  batches < 5 ? "A re-fit needs 5 batches" : "No re-fit: the times are not clearly off by over 10%";

export function showScores() {
  const { scores } = store.state;
  const row = (score) =>
    tableRow([
      rowHeading(nameOf(score)),
      score.batches,
      score.error_s != null && span(score.error_s),
      score.coverage != null && `${Math.round(100 * score.coverage)}%`,
      score.adopted ? `The plant file's × ${score.adopted}` : "The plant file's",
      h("td.wraps", score.offer || score.adopted ? refitButton(nameOf(score)) : h("small", whyNoOffer(score))),
    ]);
  const shown = scrolling("Steps", table(HEADINGS, scores.map(row), { class: "folds" }), { class: "wide" });
  openForm("Predictions of recent batches", shown, {}, { wide: true });
}

export function refitButton(name) {
  const open = () => review(store.state.scores.find((score) => nameOf(score) === name));
  return answer("Re-fit", name, open);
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
