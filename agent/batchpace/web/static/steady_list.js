// A list whose rows stay where they are while somebody is aiming at them.

import { redraw } from "./store.js";
import { scrollingList } from "./widgets.js";

const HELD_MS = 2500;

/**
 * Gives a function that draws the list from rows with keys. For a moment after the pointer has moved in it or pressed
 * it, a row that is gone stays as a dead copy and a new one joins at the end. So no button takes another's place.
 */
export function steadyList(label) {
  let shown = [],
    heldUntil = 0,
    timer;
  const hold = () => {
    heldUntil = Date.now() + HELD_MS;
    clearTimeout(timer);
    timer = setTimeout(redraw, HELD_MS + 10);
  };
  const dead = (row) => ({ ...row, props: { ...row.props, inert: true } });
  return (rows, none) => {
    const fresh = new Map(rows.map((row) => [row.props.key, row]));
    const kept = Date.now() < heldUntil ? shown.map((row) => fresh.get(row.props.key) ?? dead(row)) : [];
    for (const row of kept) fresh.delete(row.props.key);
    shown = [...kept, ...fresh.values()];
    return shown.length ? scrollingList(label, shown, { key: "list", onpointermove: hold, onpointerdown: hold }) : none;
  };
}
