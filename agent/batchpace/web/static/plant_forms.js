// Taking units out of service, changing the mode, and signing in.

import { call, path, token } from "./api.js";
import { TIME, choice, field, isOpen, note, openForm } from "./dialog.js";
import { refresh, store } from "./store.js";
import { forInput } from "./time.js";

export const MODES = {
  shadow: "Shadow: watch, and write nothing",
  advise: "Advise: each start needs approval",
  auto: "Auto: start steps as planned",
};

export function serviceUnit(unit) {
  const outage = path`units/${unit.name}/outage`;
  const takeOut = (data) => call("PUT", outage, { until: data.get("until") || null }),
    bringBack = () => call("DELETE", outage);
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
        { ...TIME, value: forInput(unit.out_of_service ? unit.out_until : null), class: "wide" },
        "Leave it empty for until further notice. A step that is running goes on.",
      ),
    ],
    unit.out_of_service
      ? { "Change the end": takeOut, "Return to service": bringBack }
      : { ...(unit.fault && { "Return to service": bringBack }), "Take out of service": takeOut },
    { enter: unit.out_of_service ? "Change the end" : "Take out of service" },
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
    { "Set the mode": (data) => call("PUT", path`mode`, { mode: data.get("mode"), unit: data.get("unit") || null }) },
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
        token.set(data.get("token").trim());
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
