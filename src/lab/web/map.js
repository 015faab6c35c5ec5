// Draws a network, for the report's replay and for the live view. Nodes count from 1.

import { fillList, part, setText, svg, update } from "./dom.js";

/**
 * One moment. Lists by node are in the order of the nodes.
 * @typedef {object} Picture
 * @property {number[][]} positions In any unit, with y upwards.
 * @property {(number | null)[]} levels The batteries, in percent.
 * @property {number[]} busy How much of the time each node finds the channel busy, in percent.
 * @property {number[]} off
 * @property {Set<number>} links The keys of the links that are up.
 * @property {{flow: number | null, name: string, from: number, to: number}[]} routes
 * @property {number[]} ends The nodes at which the flows on show start or end.
 * @property {number[][]} [cut] The links that a user can restore.
 * @property {number} [selected]
 */

const SIZE = 1200;
const MARGIN = 60;
/** The halo of a node that finds the channel always busy, in radii of the node. */
const FULL_HALO = 3.5;
/** A node with a smaller radius has no room for its name. */
const LEGIBLE = 8;
/** The distance between the middles of two routes over one link. */
const ROUTE_GAP = 4.5;
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255"];

/**
 * @param {number} from
 * @param {number} to
 * @returns {number} A link as one number, for a set.
 */
export function linkKey(from, to) {
  return from * 0x10000 + to;
}

/**
 * @param {number | null} flow An index, or null for the traffic of other programs.
 * @returns {string}
 */
export function flowColour(flow) {
  return flow === null ? "#57606a" : COLOURS[flow % COLOURS.length];
}

/** The element `#map`. It keeps its shapes from one picture to the next. */
export class NetworkMap {
  /**
   * @param {string[]} names
   * @param {number[][]} points All that must be in view.
   */
  constructor(names, points) {
    this.names = names;
    this.element = part("map", SVGSVGElement);
    /** The position that is at the map's origin, and the map's units for one of a position. */
    this.left = this.top = this.scale = this.fittingScale = 0;
    /** @type {number[][]} Where each node was last drawn. */
    this.places = [];
    this.fit(points);
    part("nodes", SVGElement).replaceChildren();
  }

  /** @param {number[][]} points */
  fit(points) {
    const extent = (/** @type {number} */ axis, /** @type {typeof Math.min} */ pick) =>
      points.map((point) => point[axis]).reduce((a, b) => pick(a, b));
    [this.left, this.top] = [extent(0, Math.min), extent(1, Math.max)];
    const [width, height] = [extent(0, Math.max) - this.left, this.top - extent(1, Math.min)];
    this.scale = this.fittingScale = SIZE / Math.max(width, height * 1.7, 1);
    const box = [(width * this.scale - SIZE) / 2 - MARGIN, -MARGIN];
    box.push(SIZE + 2 * MARGIN, height * this.scale + 2 * MARGIN);
    update(this.element, { viewBox: box.join(" ") });
  }

  /**
   * Shifts and magnifies the map, so that a position comes to lie at a place.
   * @param {number[]} position
   * @param {number[]} place
   * @param {number} factor
   */
  pin([x, y], [across, down], factor) {
    const zoom = Math.min(Math.max((this.scale * factor) / this.fittingScale, 0.1), 100);
    this.scale = zoom * this.fittingScale;
    [this.left, this.top] = [x - across / this.scale, y + down / this.scale];
  }

  /**
   * @param {number[]} place
   * @returns {number[]} The position that is drawn there.
   */
  positionAt([across, down]) {
    return [this.left + across / this.scale, this.top - down / this.scale];
  }

  /** @returns {number} The radius of a node. */
  get radius() {
    const zoom = this.scale / this.fittingScale;
    return Math.max(Math.min(16, (100 * zoom) / Math.sqrt(this.names.length)), 1);
  }

  /**
   * @param {number[]} link
   * @returns {string} A line between its two nodes, for a path.
   */
  line([from, to]) {
    return `M${this.places[from - 1]}L${this.places[to - 1]}`;
  }

  /** @param {Picture} picture */
  draw(picture) {
    const round = (/** @type {number} */ length) => Math.round(length * this.scale * 10) / 10;
    this.places = picture.positions.map(([x, y]) => [round(x - this.left), round(this.top - y)]);
    this.drawLinks(picture);
    this.drawRoutes(picture);
    // The area of a halo outside its node grows in step with the busy share.
    fillList(part("busy", SVGElement), picture.busy, () => svg("circle", {}), (halo, share, i) => {
      const r = this.radius * Math.sqrt(1 + ((FULL_HALO ** 2 - 1) * share) / 100);
      update(halo, { cx: this.places[i][0], cy: this.places[i][1], r });
    });
    const make = () => svg("g", {}, svg("circle", { class: "body", r: 1 }), svg("title", {}));
    fillList(part("nodes", SVGElement), this.names, make, (group, _, index) => {
      this.drawNode(group, index, picture);
    });
  }

  /** @param {Picture} picture */
  drawLinks({ links, cut }) {
    let [twoWay, oneWay] = ["", ""];
    for (const key of links) {
      const [from, to] = [key >>> 16, key & 0xffff];
      if (!links.has(linkKey(to, from))) oneWay += this.line([from, to]);
      else if (from < to) twoWay += this.line([from, to]);
    }
    update(part("links", SVGElement), { d: twoWay });
    update(part("one-way", SVGElement), { d: oneWay });
    update(part("cut", SVGElement), { d: (cut || []).map((link) => this.line(link)).join("") });
  }

  /** @param {Picture} picture */
  drawRoutes({ routes, links }) {
    /** @type {Map<number, number[]>} The routes that share each pair of nodes. */
    const sharing = new Map();
    const bundles = routes.map(({ from, to }, index) => {
      const pair = linkKey(Math.min(from, to), Math.max(from, to));
      const bundle = sharing.get(pair) || [];
      sharing.set(pair, bundle);
      bundle.push(index);
      return bundle;
    });
    const make = () => svg("path", {}, svg("title", {}));
    fillList(part("routes", SVGElement), routes, make, (path, { flow, name, from, to }, index) => {
      // They lie side by side, within the width of a node.
      const bundle = bundles[index];
      const gap = Math.min(ROUTE_GAP, (2 * this.radius) / bundle.length);
      const aside = gap * (bundle.indexOf(index) - (bundle.length - 1) / 2);
      const [[x1, y1], [x2, y2]] = [Math.min, Math.max].map((it) => this.places[it(from, to) - 1]);
      const share = aside / (Math.hypot(x2 - x1, y2 - y1) || 1);
      update(path, {
        d: this.line([from, to]),
        transform: `translate(${[y1 - y2, x2 - x1].map((it) => (it * share).toFixed(1))})`,
        stroke: flowColour(flow),
        class: links.has(linkKey(from, to)) ? "" : "silent",
      });
      setText(path.children[0], name);
    });
  }

  /**
   * @param {Element} group
   * @param {number} index
   * @param {Picture} picture
   */
  drawNode(group, index, { levels, busy, ends, off, selected }) {
    const [name, level, node] = [this.names[index], levels[index], index + 1];
    const classes = [ends.includes(node) && "end", off.includes(node) && "off"];
    update(group, {
      transform: `translate(${this.places[index]}) scale(${this.radius})`,
      class: [...classes, node === selected && "selected"].filter(Boolean).join(" "),
    });
    const title = group.children[group.children.length - 1];
    let ring = group.querySelector(".battery");
    if (typeof level === "number") {
      ring = ring || group.insertBefore(svg("circle", { class: "battery", r: 1.2 }), title);
      const stroke = level > 50 ? "#009e73" : level > 20 ? "#e69f00" : "#d55e00";
      update(ring, { stroke, pathLength: 100, "stroke-dasharray": `${level} 100` });
    } else if (ring) {
      ring.remove();
    }
    const label = group.querySelector("text");
    if (label && this.radius < LEGIBLE) {
      label.remove();
    } else if (!label && this.radius >= LEGIBLE) {
      title.before(svg("text", name.length <= 3 ? { class: "inside" } : { y: 2 }, name));
    }
    const text = typeof level === "number" ? `${name}: ${level}%` : name;
    setText(title, index < busy.length ? `${text} (channel ${busy[index]}% busy)` : text);
  }
}
