// The panel of the chosen node: its battery, its links, and its routes with their reasons.

import { fillList, html, part, setText, update } from "../../web/dom.js";
import { ask, causeOf, repeat } from "./api.js";

/** The milliseconds between two looks at the routes. */
const ROUTES_PAUSE = 500;

/**
 * @param {import("./api.js").Route} route
 * @returns {string}
 */
function routeHeading({ destination, state, paths: [primary, ...backups] }) {
  if (!primary) return `to ${destination}: ${state}`;
  const hops = `${primary.hops} ${primary.hops === 1 ? "hop" : "hops"}`;
  const spare = backups.length ? `; backup via ${backups.map((it) => it.next_hop).join(", ")}` : "";
  return `to ${destination} via ${primary.next_hop}, ${hops}${spare}`;
}

/** Everything that the map's clicks do can also be done here, with the keyboard. */
export class NodePanel {
  /**
   * @param {string[]} names
   * @param {import("./api.js").Actor} act
   * @param {() => void} onChoice
   */
  constructor(names, act, onChoice) {
    this.act = act;
    this.onChoice = onChoice;
    /** The chosen node, or 0. */
    this.node = 0;
    this.isOff = this.isSliding = false;
    /** @type {Set<string>} The destinations whose details are unfolded. */
    this.unfolded = new Set();
    this.choice = part("chosen", HTMLSelectElement);
    const labels = names.map((name, i) => (name === `${i + 1}` ? name : `${i + 1}: ${name}`));
    this.choice.append(...["none", ...labels].map((label) => new Option(label)));
    this.choice.addEventListener("change", () => this.choose(this.choice.selectedIndex));

    this.slider = part("level", HTMLInputElement);
    const setLevel = (/** @type {number} */ level) => act({ battery: { node: this.node, level } });
    this.slider.addEventListener("input", () => (this.isSliding = true));
    this.slider.addEventListener("change", async () => {
      await setLevel(this.slider.valueAsNumber);
      this.isSliding = false;
    });
    part("drain", HTMLElement).addEventListener("click", () => setLevel(0));
    part("power", HTMLElement).addEventListener("click", () => {
      act({ [this.isOff ? "restart" : "kill"]: this.node });
    });
    repeat(ROUTES_PAUSE, () => this.loadRoutes());
  }

  /** @param {number} node */
  choose(node) {
    this.node = this.choice.selectedIndex = node;
    this.isSliding = false;
    this.unfolded.clear();
    part("node", HTMLElement).hidden = !node;
    this.drawRoutes([], "", "");
    this.loadRoutes();
    this.onChoice();
  }

  /** @param {import("./api.js").State} state */
  draw({ levels, off, links, cut }) {
    if (!this.node) return;
    const level = levels[this.node - 1];
    if (!this.isSliding) this.slider.valueAsNumber = level === null ? 100 : level;
    const isOnMains = level === null && !this.isSliding;
    setText(part("percent", HTMLElement), isOnMains ? "mains" : `${this.slider.value}%`);
    this.isOff = off.includes(this.node);
    setText(part("power", HTMLElement), this.isOff ? "Restart" : "Kill");

    const others = (/** @type {number[][]} */ all) =>
      all.filter((link) => link.includes(this.node)).map(([a, b]) => a + b - this.node);
    const cutOff = others(cut);
    const neighbours = [...new Set([...others(links), ...cutOff])].sort((a, b) => a - b);
    const make = () => {
      const button = html("button", { type: "button" });
      button.addEventListener("click", () => {
        this.act({ [button.className]: [this.node, Number(button.textContent)] });
      });
      return button;
    };
    fillList(part("neighbours", HTMLElement), neighbours, make, (button, other) => {
      const action = cutOff.includes(other) ? "restore" : "cut";
      const label = `${action} the link to ${other}`;
      setText(update(button, { class: action, title: label, "aria-label": label }), `${other}`);
    });
  }

  async loadRoutes() {
    const node = this.node;
    if (!node) return;
    /** @type {{routes?: import("./api.js").Route[], kernel?: string, failure?: string}} */
    const table = await ask(`/routes/${node}`).catch((error) => ({ failure: causeOf(error) }));
    if (node !== this.node) return;
    const { routes = [], kernel = "", failure } = table;
    const empty = table.routes && !routes.length ? "It has no route, as none was needed yet." : "";
    const source = "kernel" in table ? "These are its kernel's routes, which give no reasons." : "";
    this.drawRoutes(routes, kernel, failure || empty || source);
  }

  /**
   * @param {import("./api.js").Route[]} routes
   * @param {string} kernel
   * @param {string} note
   */
  drawRoutes(routes, kernel, note) {
    setText(part("no-routes", HTMLElement), note);
    setText(part("kernel", HTMLElement), kernel);
    const make = () => {
      const summary = html("summary", {}, html("b", {}), html("span", { class: "note" }));
      const row = html("details", {}, summary, html("pre", {}));
      summary.addEventListener("click", () => {
        const destination = row.dataset.destination || "";
        if (!this.unfolded.delete(destination)) this.unfolded.add(destination);
      });
      return row;
    };
    // The routes that cross the mesh say more than those to neighbours.
    const length = (/** @type {typeof routes[0]} */ { paths }) => (paths[0] ? paths[0].hops : 0);
    const sorted = routes.slice().sort((a, b) => length(b) - length(a));
    fillList(part("table", HTMLElement), sorted, make, (row, route) => {
      const [summary, details] = Array.from(row.children);
      update(row, { "data-destination": route.destination });
      row.toggleAttribute("open", this.unfolded.has(`${route.destination}`));
      setText(summary.children[0], routeHeading(route));
      setText(summary.children[1], route.reason);
      setText(details, route.details);
    });
  }
}
