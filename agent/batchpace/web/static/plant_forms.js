// Taking units out of service, changing the mode, and signing in.

import { call, path, token } from "./api.js";
import { TIME, choice, field, isOpen, note, openForm } from "./dialog.js";
import { refresh, store } from "./store.js";
import { editCleaning } from "./supplies.js";
import { forInput } from "./time.js";

export const MODES = {
  shadow: "Shadow: watch, and write nothing",
  advise: "Advise: each start needs approval",
  auto: "Auto: start steps as planned",
};

export function serviceUnit(unit) {
  const outage = path`units/${unit.name}/outage`;
  const takeOut = (values) => call("PUT", outage, values),
    bringBack = () => call("DELETE", outage),
    isOut = unit.out_of_service || unit.out_from != null;
  const sensors = store.state.sensors.filter(({ home }) => home === unit.name);
  const others = {
    ...Object.fromEntries(sensors.map((each) => [`Its ${each.signal} sensor…`, async () => placeSensor(each)])),
    ...(unit.major_every != null && { "Batches since its major cleaning…": async () => countBatches(unit) }),
    ...(!unit.order && { "Cleaned…": async () => editCleaning({ unit: unit.name, state: "planned" }) }),
  };
  openForm(
    unit.name,
    [
      note(
        unit.fault ?? `It is ${unit.state}${unit.order ? `, with ${unit.order}` : ""}`,
        `. Its mode is ${unit.mode}.`,
      ),
      !unit.out_of_service &&
        field("From", "from", { ...TIME, value: forInput(unit.out_from), class: "wide" }, "Leave it empty for now."),
      field(
        "Out of service until",
        "until",
        { ...TIME, value: forInput(isOut ? unit.out_until : null), class: "wide" },
        "Leave it empty for until further notice. A step that is running goes on.",
      ),
    ],
    isOut
      ? { ...others, "Change the end": takeOut, "Return to service": bringBack }
      : { ...others, ...(unit.fault && { "Return to service": bringBack }), "Take out of service": takeOut },
    { enter: isOut ? "Change the end" : "Take out of service" },
  );
}

function countBatches({ name, batches_since_major: value, major_every: every }) {
  const hint = `With the batch that is in it, or has left it last. A major cleaning is due after ${every}.`;
  const count = field("Batches", "batches", { type: "number", min: 0, step: 1, value, required: true }, hint);
  openForm(`${name} since its last major cleaning`, count, {
    Save: (values) => call("PUT", path`units/${name}/batch-count`, values),
  });
}

function placeSensor({ home, signal, unit, order }) {
  const places = [
    ...store.state.units.map(({ name }) => [JSON.stringify({ unit: name }), `In ${name}`]),
    ...store.state.orders
      .filter(({ id }) => id === order || store.state.units.some((each) => each.order === id))
      .map(({ id }) => [JSON.stringify({ order: id }), `With ${id}, wherever it goes`]),
  ];
  const current = JSON.stringify(order ? { order } : { unit: unit ?? home });
  openForm(`The ${signal} sensor of ${home}`, choice("It is", "place", places, current, { class: "wide" }), {
    Save: (data) => call("PUT", path`units/${home}/sensors/${signal}`, JSON.parse(data.place)),
  });
}

export function changeMode() {
  const { units } = store.state,
    ranks = Object.keys(MODES);
  const highest = Math.max(...units.map((unit) => ranks.indexOf(unit.highest_mode)));
  const named = units.map(({ name, mode }) => [name, `${name} (now ${mode})`]);
  openForm(
    "Change the mode",
    [
      choice("Mode", "mode", Object.entries(MODES).slice(0, highest + 1), units[0].mode, { class: "wide" }),
      choice("Units", "unit", [["", "Every unit"], ...named], "", { class: "wide" }),
      highest < ranks.length - 1 &&
        note(`The plant file or the command line keeps the agent at ${ranks[highest]} or below.`),
    ],
    { "Set the mode": (values) => call("PUT", path`mode`, values) },
  );
}

export function askForToken() {
  if (isOpen()) return;
  const props = { type: "password", required: true, pattern: "\\s*[!-~]+\\s*", class: "wide" };
  openForm(
    "Sign in",
    field("Token", "token", props, "The agent's log says where its own is. It is kept until this tab closes."),
    {
      "Sign in": async (data) => {
        token.set(data.token);
        const { user } = await call("GET", path`plant`).catch((error) => {
          token.forget();
          throw error.status === 401 ? new Error("That token is not valid") : error;
        });
        await refresh();
        return { done: `Signed in as ${user}` };
      },
    },
    { dismiss: null },
  );
}
