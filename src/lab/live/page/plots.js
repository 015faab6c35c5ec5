// The running plots of the last minute.

import { part, setText, svg, update } from "../../web/dom.js";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [330, 104, 34, 7, 86];
const SECONDS = 60;

/**
 * @param {number} value
 * @returns {number} The next of 1, 2, 5, 10, 20 and so on.
 */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * ([1, 2, 5].find((step) => step * power >= value) || 10);
}

/** One figure. Its first measure is the bold line. */
class Plot {
  /**
   * @param {string} id
   * @param {string} unit
   * @param {import("./api.js").Measure[]} measures
   */
  constructor(id, unit, measures) {
    const figure = part(id, HTMLElement);
    this.unit = unit;
    this.measures = measures;
    this.reading = figure.getElementsByTagName("output")[0];
    this.top = svg("text", { x: LEFT - 4, y: TOP + 4, class: "end" });
    this.marks = svg("path", { class: "marks" });
    this.lines = measures.map((_, index) => svg("path", { class: index ? "faint" : "bold" }));
    const area = figure.getElementsByTagName("svg")[0];
    update(area, { viewBox: `0 0 ${WIDTH} ${HEIGHT}` }).append(
      svg("path", { class: "grid", d: `M${LEFT},${TOP}H${WIDTH}M${LEFT},${BOTTOM}H${WIDTH}` }),
      svg("text", { x: LEFT - 4, y: BOTTOM + 3, class: "end" }, "0"),
      svg("text", { x: LEFT, y: HEIGHT - 4 }, `${SECONDS} s ago`),
      svg("text", { x: WIDTH, y: HEIGHT - 4, class: "end" }, "now"),
      this.top,
      this.marks,
      ...this.lines.slice().reverse(),
    );
  }

  /** @param {import("./api.js").State} state */
  draw({ samples, notices }) {
    const last = samples[samples.length - 1];
    if (!last) return;
    const values = samples.flatMap((sample) => this.measures.map((key) => sample[key] || 0));
    const most = this.unit === "%" ? 100 : roundUp(Math.max(...values));
    const x = (/** @type {number} */ time) =>
      (WIDTH - ((last.time - time) / SECONDS) * (WIDTH - LEFT)).toFixed(1);
    this.measures.forEach((key, index) => {
      // A time without a value is a gap in the line, and a value on its own is a dot.
      const steps = samples.map(({ time, [key]: value }, i) => {
        if (value === null) return "";
        const point = `${x(time)},${(BOTTOM - (value / most) * (BOTTOM - TOP)).toFixed(1)}`;
        return i > 0 && samples[i - 1][key] !== null ? `L${point}` : `M${point}h0`;
      });
      update(this.lines[index], { d: steps.join("") });
    });
    const acts = notices.filter(({ by_user, time }) => by_user && time > last.time - SECONDS);
    update(this.marks, { d: acts.map(({ time }) => `M${x(time)},${TOP}V${BOTTOM}`).join("") });
    setText(this.top, most >= 10000 ? `${most / 1000}k` : `${most}`);
    const value = last[this.measures[0]];
    const digits = value !== null && value < 10 && this.unit !== "%" ? 1 : 0;
    // A share is rounded down, so that 100% means all.
    const shown = this.unit === "%" ? Math.floor(value || 0) : value || 0;
    setText(this.reading, value === null ? "–" : `${shown.toFixed(digits)}${this.unit}`);
  }
}

/** @returns {Plot[]} Those that the page has. */
export function makePlots() {
  return [
    new Plot("delivery", "%", ["delivery"]),
    new Plot("delay", " ms", ["delay_ms", "worst_delay_ms"]),
    document.getElementById("busiest")
      ? new Plot("busiest", "%", ["busy"])
      : new Plot("traffic", " kbit/s", ["kbit_per_s"]),
  ];
}
