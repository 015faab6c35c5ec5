// Plays the replays that page.rs embeds.

import { part } from "../web/dom.js";
import { NetworkMap, linkKey } from "../web/map.js";

/**
 * One moment. record/replay.rs describes the fields; nodes count from 1.
 * @typedef {object} Scene
 * @property {[number, number][]} positions
 * @property {(number | null)[]} levels
 * @property {number[]} off
 * @property {[number, number][]} toggled
 * @property {[number, number, number][]} routes
 */
/**
 * @typedef {object} Run
 * @property {string[]} names
 * @property {{step: number, nodes: (number | null)[][]}} busy Percent, by node and interval.
 * @property {{name: string, from: number, to?: number, receivers?: number[]}[]} flows
 * @property {{step: number, scenes: Scene[]}} replay
 */

/** A replay of any length plays in about this many milliseconds. */
const PLAY_TIME = 40000;

const runChoice = part("run", HTMLSelectElement);
const flowChoice = part("flow", HTMLSelectElement);
const button = part("play", HTMLButtonElement);
const slider = part("time", HTMLInputElement);

/** Draws one run. */
class View {
  /** @param {Run} run */
  constructor(run) {
    this.run = run;
    /** @type {Set<number>} The links that are up in scene `this.index`. */
    this.links = new Set();
    this.index = -1;
    this.map = new NetworkMap(run.names, run.replay.scenes.flatMap((scene) => scene.positions));
  }

  /**
   * Moves to a scene. A toggle undoes itself, so this works in both directions.
   * @param {number} index
   */
  seek(index) {
    const [first, last] = [Math.min(index, this.index), Math.max(index, this.index)];
    for (const scene of this.run.replay.scenes.slice(first + 1, last + 1)) {
      for (const [from, to] of scene.toggled) {
        if (!this.links.delete(linkKey(from, to))) this.links.add(linkKey(from, to));
      }
    }
    this.index = index;
  }

  /**
   * @param {number} seconds
   * @param {number} flow The one to show, or -1 for all.
   */
  draw(seconds, flow) {
    const { step, scenes } = this.run.replay;
    this.seek(Math.min(Math.floor(seconds / step + 1e-6), scenes.length - 1));
    const scene = scenes[this.index];
    const next = scenes[this.index + 1] || scene;
    const share = seconds / step - this.index;
    const positions = scene.positions.map((now, node) =>
      now.map((length, axis) => length + (next.positions[node][axis] - length) * share));
    const isShown = (/** @type {number} */ index) => flow < 0 || index === flow;
    const flows = this.run.flows.filter((_, index) => isShown(index));
    const ends = flows.flatMap(({ from, to, receivers }) => [from].concat(to || receivers || []));
    const routes = scene.routes
      .filter(([index]) => isShown(index))
      .map(([index, from, to]) => ({ flow: index, name: this.run.flows[index].name, from, to }));
    const interval = Math.floor(seconds / this.run.busy.step);
    const busy = this.run.busy.nodes.map((all) => all[Math.min(interval, all.length - 1)] || 0);
    this.map.draw({ ...scene, positions, links: this.links, routes, ends, busy });
  }
}

/** @returns {View} The chosen run, with the controls set to fit it. */
function load() {
  const source = document.querySelectorAll("script.replay")[runChoice.selectedIndex];
  /** @type {Run} */
  const run = JSON.parse(source.textContent || "");
  const chosen = flowChoice.selectedIndex;
  const names = ["All flows", ...run.flows.map((flow) => flow.name)];
  flowChoice.replaceChildren(...names.map((name, i) => new Option(name, "", false, i === chosen)));
  slider.max = `${run.replay.step * (run.replay.scenes.length - 1)}`;
  return new View(run);
}

let view = load();
/** The pending animation frame, or 0 while paused. */
let playing = 0;

/** Draws the moment that the controls name. */
function show() {
  part("clock", HTMLOutputElement).value = `${slider.valueAsNumber.toFixed(1)} s`;
  button.textContent = playing ? "Pause" : "Play";
  view.draw(slider.valueAsNumber, flowChoice.selectedIndex - 1);
}

/** @param {number} last When the last frame was drawn. */
function play(last) {
  playing = requestAnimationFrame((now) => {
    const length = Number(slider.max);
    slider.valueAsNumber += Math.max(now - last, 0) * Math.max(length / PLAY_TIME, 0.001);
    playing = 0;
    if (slider.valueAsNumber < length) play(now);
    show();
  });
}

button.addEventListener("click", () => {
  if (playing) {
    cancelAnimationFrame(playing);
    playing = 0;
  } else {
    if (slider.valueAsNumber >= Number(slider.max)) slider.value = "0";
    play(performance.now());
  }
  show();
});
runChoice.addEventListener("change", () => {
  view = load();
  show();
});
flowChoice.addEventListener("change", show);
slider.addEventListener("input", show);
// At 0 nothing has been sent yet, which makes a dull first picture.
slider.valueAsNumber = Number(slider.max) / 2;
show();
