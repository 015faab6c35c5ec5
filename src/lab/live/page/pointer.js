// What the mouse or a finger does on the map.

import { part, update } from "../../web/dom.js";

/** How far from a link or a node a click may be, in pixels. */
const REACH = 9;
/** A press that moves fewer pixels than this is a click. */
const STEADY = 4;

/**
 * @typedef {object} Handlers
 * @property {() => number[][]} links Those that can be clicked.
 * @property {(link: number[]) => void} clickLink
 * @property {(node: number) => void} clickNode Gets 0 for a click on nothing.
 * @property {(node: number, position: number[]) => void} drag
 * @property {() => void} redraw
 */

/**
 * @param {number[]} point
 * @param {number[]} start
 * @param {number[]} end
 * @returns {number} How far the point is from the line between the other two.
 */
function distanceTo([x, y], [x1, y1], [x2, y2]) {
  const [across, down] = [x2 - x1, y2 - y1];
  const along = ((x - x1) * across + (y - y1) * down) / (across ** 2 + down ** 2 || 1);
  const share = Math.min(Math.max(along, 0), 1);
  return Math.hypot(x - x1 - share * across, y - y1 - share * down);
}

/**
 * @param {number[]} distances
 * @param {number} limit
 * @returns {number} The index of the least that is within the limit, or -1.
 */
function nearest(distances, limit) {
  const least = distances.reduce((a, b) => Math.min(a, b), limit);
  return distances.indexOf(least);
}

/** Turns presses on the map into clicks, drags of a node, and shifts of the whole. */
export class Pointer {
  /**
   * @param {import("../../web/map.js").NetworkMap} map
   * @param {Handlers} handlers
   */
  constructor(map, handlers) {
    this.map = map;
    this.handlers = handlers;
    /** @type {{event: PointerEvent, node: number, position: number[], moved: boolean} | null} */
    this.press = null;
    /** @type {MouseEvent | null} */
    this.hover = null;
    const { element } = map;
    element.addEventListener("pointerdown", (event) => this.down(event));
    element.addEventListener("pointermove", (event) => this.move(event));
    element.addEventListener("pointerup", () => this.up());
    element.addEventListener("pointercancel", () => (this.press = null));
    element.addEventListener("pointerleave", () => {
      this.hover = null;
      this.draw();
    });
    element.addEventListener("wheel", (event) => {
      event.preventDefault();
      const place = this.placeOf(event);
      const pixels = event.deltaMode ? event.deltaY * 30 : event.deltaY;
      map.pin(map.positionAt(place), place, 2 ** (-pixels / 400));
      handlers.redraw();
    }, { passive: false });
  }

  /** @returns {DOMMatrix} Leads from the screen to the map. */
  get fromScreen() {
    return (this.map.element.getScreenCTM() || new DOMMatrix()).inverse();
  }

  /**
   * @param {MouseEvent} event
   * @returns {number[]}
   */
  placeOf({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.fromScreen);
    return [x, y];
  }

  /**
   * @param {MouseEvent} event
   * @returns {{node: number, link?: number[]}} What is there. The node is 0 if none is.
   */
  find(event) {
    const [place, reach] = [this.placeOf(event), REACH * this.fromScreen.a];
    const { places, radius } = this.map;
    const apart = places.map((centre) => distanceTo(place, centre, centre));
    const node = nearest(apart, Math.max(radius * 1.4, reach)) + 1;
    const links = node ? [] : this.handlers.links();
    const beside = links.map(([from, to]) => distanceTo(place, places[from - 1], places[to - 1]));
    return { node, link: links[nearest(beside, reach)] };
  }

  /** @param {PointerEvent} event */
  down(event) {
    if (event.button !== 0) return;
    const position = this.map.positionAt(this.placeOf(event));
    this.press = { event, node: this.find(event).node, position, moved: false };
    this.map.element.setPointerCapture(event.pointerId);
  }

  /** @param {PointerEvent} event */
  move(event) {
    const { press, map, handlers } = this;
    this.hover = event;
    if (!press) return this.draw();
    const way = Math.hypot(event.x - press.event.x, event.y - press.event.y);
    press.moved = press.moved || way >= STEADY;
    if (!press.moved) return;
    if (press.node) handlers.drag(press.node, map.positionAt(this.placeOf(event)));
    else map.pin(press.position, this.placeOf(event), 1);
    handlers.redraw();
  }

  up() {
    const { press } = this;
    this.press = null;
    if (!press || press.moved) return;
    const { link } = this.find(press.event);
    if (link && !press.node) this.handlers.clickLink(link);
    else this.handlers.clickNode(press.node);
  }

  /** Marks what a click would hit. */
  draw() {
    const isFree = !this.press || !this.press.moved;
    const { node, link } = this.hover && isFree ? this.find(this.hover) : { node: 0, link: null };
    update(part("pointed", SVGElement), { d: link ? this.map.line(link) : "" });
    this.map.element.style.cursor = link ? "pointer" : node ? "grab" : "";
  }
}
