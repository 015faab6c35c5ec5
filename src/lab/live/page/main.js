// The live view: asks for the state ten times a second, draws it, and sends what the user does.

import { part, setText } from "../../web/dom.js";
import { NetworkMap, linkKey } from "../../web/map.js";
import { SCENARIO, ask, causeOf, repeat } from "./api.js";
import { drawFlows, drawNotices, drawTotals, flowName, offerNewFlows } from "./lists.js";
import { NodePanel } from "./node.js";
import { makePlots } from "./plots.js";
import { Pointer } from "./pointer.js";

/** The milliseconds between two states. A node glides to its new place in as long. */
const STATE_PAUSE = 100;
/** Up to this many of the map's units, about a pixel, a step looks smooth without a glide. */
const SMALL_STEP = 1;
/** For how many milliseconds a refusal is shown. */
const REFUSAL_TIME = 6000;
const OVERLOADED = "This machine is not keeping time, so delays and losses may be its doing.";

/** @type {{names: string[], bounds: number[][]}} */
const setup = JSON.parse(part("setup", HTMLElement).textContent || "");
const map = new NetworkMap(setup.names, setup.bounds);
const plots = makePlots();
const panel = new NodePanel(setup.names, act, () => state && show(state));

/** @type {import("./api.js").State | null} */
let state = null;
/** @type {import("../../web/map.js").Picture | null} */
let picture = null;
/** The positions from which the nodes glide, and since when. */
let glide = { from: /** @type {number[][]} */ ([]), since: 0 };
/** @type {{node: number, to: number[]} | null} A move that manetlab has not confirmed yet. */
let dragged = null;
let isFrameDue = false;
let refusal = { text: "", until: 0 };

const pointer = new Pointer(map, {
  links: () => (state ? [...state.cut, ...state.links] : []),
  clickLink: (link) => act({ [state && state.cut.includes(link) ? "restore" : "cut"]: link }),
  clickNode: (node) => panel.choose(node),
  drag,
  redraw,
});

/** @param {string} text Nothing hides the message. */
function say(text) {
  const message = part("message", HTMLElement);
  setText(message, text);
  message.hidden = !text;
}

/** @type {import("./api.js").Actor} */
async function act(action) {
  try {
    show(await ask("/act", action));
  } catch (error) {
    refusal = { text: causeOf(error), until: performance.now() + REFUSAL_TIME };
    say(refusal.text);
  }
}

/**
 * Sends one move at a time, and always the newest.
 * @param {number} node
 * @param {number[]} position
 */
async function drag(node, position) {
  const isSending = dragged !== null;
  dragged = { node, to: position.map((metres) => Math.round(metres * 10) / 10) };
  if (isSending) return;
  for (let sent = null; sent !== dragged;) {
    sent = dragged;
    await act({ move: sent });
    await new Promise((resolve) => setTimeout(resolve, STATE_PAUSE));
  }
  dragged = null;
}

function redraw() {
  if (isFrameDue) return;
  isFrameDue = true;
  requestAnimationFrame(() => {
    isFrameDue = false;
    if (!state || !picture) return;
    const share = Math.min((performance.now() - glide.since) / STATE_PAUSE, 1);
    const goals = state.positions;
    picture.positions = glide.from.map((from, index) =>
      from.map((length, axis) => goals[index][axis] * share + length * (1 - share)));
    if (dragged) picture.positions[dragged.node - 1] = dragged.to;
    map.draw(picture);
    pointer.draw();
    const isMoving = glide.from.some(([x, y], i) => x !== goals[i][0] || y !== goals[i][1]);
    if (share < 1 && isMoving) redraw();
  });
}

/** @param {import("./api.js").State} next */
function show(next) {
  // Answers can overtake each other.
  if (state && next.time < state.time) return;
  state = next;
  const { flows, links, cut } = next;
  const drawn = picture ? picture.positions : next.positions;
  const isFar = next.positions.some(([x, y], i) =>
    Math.hypot(x - drawn[i][0], y - drawn[i][1]) * map.scale > SMALL_STEP);
  glide = { from: isFar ? drawn : next.positions, since: performance.now() };
  const cutKeys = new Set(cut.map(([from, to]) => linkKey(from, to)));
  picture = {
    ...next,
    positions: glide.from,
    links: new Set(links.map(([from, to]) => linkKey(from, to))),
    cut: cut.filter(([from, to]) => from < to || !cutKeys.has(linkKey(to, from))),
    routes: next.routes.map(([flow, from, to]) => {
      return { flow, from, to, name: flow === null ? "another program" : flowName(flows[flow]) };
    }),
    ends: flows.filter((flow) => flow.running).flatMap(({ from, to }) => [from, ...to]),
    selected: panel.node,
  };
  redraw();
  setText(part("clock", HTMLElement), `${Math.floor(next.time)} s`);
  drawTotals(next.total);
  drawFlows(flows, act);
  drawNotices(next.notices);
  plots.forEach((plot) => plot.draw(next));
  panel.draw(next);
  say(performance.now() < refusal.until ? refusal.text : next.overloaded ? OVERLOADED : "");
}

part("save", HTMLAnchorElement).href = SCENARIO;
part("fit", HTMLElement).addEventListener("click", () => {
  map.fit([...setup.bounds, ...(state ? state.positions : [])]);
  redraw();
});
offerNewFlows(act);
repeat(STATE_PAUSE, () => ask("/state").then(show, (error) => say(causeOf(error))));
