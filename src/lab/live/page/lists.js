// The totals, the flows and the events beside the map.

import { fillList, html, part, setText, update } from "../../web/dom.js";
import { flowColour } from "../../web/map.js";

/**
 * @param {import("./api.js").Flow} flow
 * @returns {string}
 */
export function flowName({ from, to, group }) {
  return `${from} → ${group || to[0]}`;
}

/** @param {import("./api.js").Count} total */
export function drawTotals({ sent, delivered, lost }) {
  const counts = { sent, delivered, waiting: sent - delivered - lost, lost };
  for (const [id, count] of Object.entries(counts)) {
    setText(part(id, HTMLElement), count.toLocaleString("en"));
  }
  update(part("lost", HTMLElement), { class: lost ? "bad" : "" });
}

/**
 * @param {import("./api.js").Flow[]} flows
 * @param {import("./api.js").Actor} act
 */
export function drawFlows(flows, act) {
  const list = part("flows", HTMLElement);
  const make = () => {
    const [stop, number] = [html("button", { type: "button" }, "Stop"), list.children.length + 1];
    stop.addEventListener("click", () => act({ stop_flow: number }));
    const name = html("b", {});
    name.style.borderColor = flowColour(number - 1);
    return html("li", {}, name, html("span", { class: "note" }), stop);
  };
  fillList(list, flows, make, (item, flow) => {
    const [name, facts, stop] = Array.from(item.children);
    const { rate, lost, bytes, running } = flow;
    setText(name, flowName(flow));
    setText(facts, rate === null
      ? `TCP, ${Math.round(bytes / 1e3).toLocaleString("en")} kB delivered`
      : `${Number(rate.toPrecision(4))} packets/s, ${lost} lost`);
    stop.toggleAttribute("disabled", !running);
  });
}

/** @param {import("./api.js").Notice[]} notices */
export function drawNotices(notices) {
  const make = () => html("li", {}, html("span", { class: "note" }), html("span", {}));
  const newestFirst = notices.slice().reverse().sort((a, b) => b.time - a.time);
  fillList(part("notices", HTMLElement), newestFirst, make, (item, notice) => {
    setText(item.children[0], `${notice.time.toFixed(2)} s`);
    setText(item.children[1], notice.text);
    update(item, { class: notice.by_user ? "by-user" : "" });
  });
}

/** @param {import("./api.js").Actor} act */
export function offerNewFlows(act) {
  part("new-flow", HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    const keys = ["from", "to", "rate", "size"];
    const values = keys.map((key) => [key, part(key, HTMLInputElement).valueAsNumber]);
    act({ start_flow: Object.fromEntries(values) });
  });
}
