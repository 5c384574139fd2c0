// Overruling the agent: starts, pins, outages, lab samples and the mode. And signing in.

import { call, path, token } from "./api.js";
import { act, choice, field, isOpen, note, openForm } from "./dialog.js";
import { recipeOf, refresh, store } from "./store.js";
import { forInput, full } from "./time.js";

export const MODES = {
  shadow: "Shadow: watch, and write nothing",
  advise: "Advise: each start needs approval",
  auto: "Auto: start steps as planned",
};
const TIME = { type: "datetime-local" };
const stepPath = (step, part) => path`orders/${step.order}/steps/${step.step}/${part}`;

export function approve(step) {
  const done = `${step.order} ${step.step} is approved on ${step.units.join("+")}`;
  act("PUT", stepPath(step, "approval"), { units: step.units }, done);
}

export function refuse(step) {
  const spans = [
    ["900", "15 min"],
    ["3600", "1 h"],
    ["14400", "4 h"],
    ["28800", "8 h"],
    ["86400", "24 h"],
  ];
  openForm(
    `Refuse the start of ${step.order} ${step.step}`,
    choice("Keep it from starting for", "for_s", spans, "3600"),
    {
      "Refuse the start": async (data) => {
        await call("PUT", stepPath(step, "refusal"), { for_s: Number(data.get("for_s")) });
        return `The start of ${step.order} ${step.step} was refused`;
      },
    },
  );
}

export function pin(step) {
  const spec = recipeOf(step.order).steps.find(({ name }) => name === step.step);
  const units = spec.units.map((unit) => [unit]),
    pinned = step.pin?.units ?? [];
  const unitField = spec.pool
    ? spec.units.map((unit) =>
        field(unit, "units", { type: "checkbox", value: unit, checked: pinned.includes(unit), class: "tick" }),
      )
    : choice("Unit", "units", [["", "The solver's choice"], ...units], step.pin ? pinned[0] : step.units[0]);
  const unpin = async () => {
    await call("DELETE", stepPath(step, "pin"));
    return `${step.order} ${step.step} was unpinned`;
  };
  openForm(
    `Pin ${step.order} ${step.step}`,
    [
      note(`It is planned on ${step.units.join("+")} for ${full(step.start)}. The plan goes around what you fix here.`),
      !spec.same_unit && unitField,
      field("Start", "start", { ...TIME, value: forInput(step.pin?.start) }, "Leave it empty for the solver's choice"),
    ],
    {
      ...(step.pin && { Unpin: unpin }),
      "Pin the step": async (data) => {
        await call("PUT", stepPath(step, "pin"), {
          units: data.getAll("units").filter(Boolean),
          start: data.get("start") || null,
        });
        return `${step.order} ${step.step} was pinned`;
      },
    },
  );
}

export function enterSample(trend) {
  openForm(
    `Lab sample of ${trend.order}`,
    [
      field(
        trend.signal,
        "value",
        { type: "number", step: "any", required: true },
        `${trend.step} is done at ${trend.done_at}`,
      ),
      field("Taken at", "at", TIME, "Leave it empty for now"),
    ],
    {
      "Enter the sample": async (data) => {
        await call("POST", path`orders/${trend.order}/samples`, {
          value: Number(data.get("value")),
          at: data.get("at") || null,
        });
        return `The sample of ${trend.order} was entered`;
      },
    },
  );
}

export function serviceUnit(unit) {
  const outage = path`units/${unit.name}/outage`;
  const takeOut = async (data) => {
    await call("PUT", outage, { until: data.get("until") || null });
    return `${unit.name} is out of service`;
  };
  const bringBack = async () => {
    await call("DELETE", outage);
    return `${unit.name} is back in service`;
  };
  openForm(
    unit.name,
    [
      note(
        unit.fault ?? `It is ${unit.state}${unit.order ? `, with ${unit.order}` : ""}`,
        `. Its mode is ${unit.mode}.`,
      ),
      field(
        "Out of service until",
        "until",
        { ...TIME, value: forInput(unit.out_until), class: "wide" },
        "Leave it empty for until further notice. A step that is running goes on.",
      ),
    ],
    unit.out_of_service
      ? { "Change the end": takeOut, "Return to service": bringBack }
      : { ...(unit.fault && { "Return to service": bringBack }), "Take out of service": takeOut },
  );
}

export function changeMode() {
  const { units } = store.state,
    ranks = Object.keys(MODES);
  const highest = Math.max(...units.map((unit) => ranks.indexOf(unit.highest_mode)));
  openForm(
    "Change the mode",
    [
      choice("Mode", "mode", Object.entries(MODES).slice(0, highest + 1), units[0].mode, { class: "wide" }),
      choice(
        "Units",
        "unit",
        [["", "Every unit"], ...units.map(({ name, mode }) => [name, `${name} (now ${mode})`])],
        "",
        { class: "wide" },
      ),
      highest < ranks.length - 1 &&
        note(`The plant file or the command line keeps the agent at ${ranks[highest]} or below.`),
    ],
    {
      "Set the mode": async (data) => {
        await call("PUT", path`mode`, { mode: data.get("mode"), unit: data.get("unit") || null });
        return `The mode of ${data.get("unit") || "every unit"} was set to ${data.get("mode")}`;
      },
    },
  );
}

export function askForToken() {
  if (isOpen()) return;
  const props = { type: "password", required: true, pattern: "\\s*[!-~]+\\s*", class: "wide" };
  openForm(
    "Sign in",
    field("Token", "token", props, "A viewer's or an operator's. It is kept until this tab closes."),
    {
      "Sign in": async (data) => {
        token.set(data.get("token").trim());
        const { user } = await call("GET", path`plant`).catch((error) => {
          token.forget();
          throw error.status === 401 ? new Error("That token is not valid") : error;
        });
        await refresh();
        return `Signed in as ${user}`;
      },
    },
    { dismiss: null },
  );
}
