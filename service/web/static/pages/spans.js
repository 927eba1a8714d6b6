// The span that a page's trends share. Zooming any of them puts its dates into the address, and so all follow.

import { h } from "../dom.js";
import { fromLocal, local } from "../format.js";

const SHORTEST_MS = 10_000;
const inAddress = (text) => text.slice(0, 19).replace(" ", "T");

// As the API takes it, or null if the address has no dates.
export function chosenDates(view) {
  const [from, to] = [view.query.from, view.query.to].map(fromLocal);
  if (from === null || to === null) return null;
  const [first, last] = [Math.min(from, to), Math.max(from, to)];
  return { from: new Date(first).toISOString(), to: new Date(Math.max(last, first + SHORTEST_MS)).toISOString() };
}

// For a chart's `onzoom`, which is given the range on the site's clock, or null after a double click.
export const zoomOf = (view) => (range) => {
  const [from, to] = range?.map(inAddress) ?? [null, null];
  location.hash = view.with({ from, to });
};

export function datesForm(view, { from, to }) {
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = view.with(Object.fromEntries(new FormData(event.target)));
  };
  const field = (label, name, time) =>
    h("label", label, h("input", { name, type: "datetime-local", required: true, value: inAddress(local(time)).slice(0, 16) }));
  return h(
    "form.dates",
    { onsubmit, "data-key": `${view.query.from} ${view.query.to} ${view.query.span}` },
    field("From", "from", from),
    field("To", "to", to),
    h("button", "Show"),
    chosenDates(view) && h("a", { href: view.with({ from: null, to: null }) }, "Zoom out"),
  );
}
