// Talks to manetlab. state.rs and routes.rs describe the fields; nodes count from 1.

/** @typedef {{sent: number, delivered: number, lost: number, bytes: number}} Count */
/**
 * @typedef {object} FlowFacts
 * @property {number} from
 * @property {number[]} to
 * @property {string | null} group
 * @property {number | null} rate
 * @property {boolean} running
 */
/** @typedef {FlowFacts & Count} Flow */
/** @typedef {{time: number, text: string, by_user: boolean}} Notice */
/** @typedef {"delivery" | "delay_ms" | "worst_delay_ms" | "kbit_per_s" | "busy"} Measure */
/** @typedef {{time: number} & Record<Measure, number | null>} Sample */
/**
 * @typedef {object} State
 * @property {number} time
 * @property {number[][]} positions
 * @property {(number | null)[]} levels
 * @property {number[]} busy
 * @property {number[]} off
 * @property {number[][]} links
 * @property {number[][]} cut
 * @property {[number | null, number, number][]} routes
 * @property {Flow[]} flows
 * @property {Count} total
 * @property {Sample[]} samples
 * @property {Notice[]} notices
 * @property {boolean} overloaded
 */
/**
 * @typedef {object} Route
 * @property {number | string} destination
 * @property {string} state
 * @property {{next_hop: number | string, hops: number}[]} paths
 * @property {string} reason
 * @property {string} details
 */
/** @typedef {(action: object) => Promise<void>} Actor Carries out one action of act.rs. */

const TOKEN = new URLSearchParams(location.search).get("token") || "";

/** Where the scenario can be downloaded. */
export const SCENARIO = `/scenario?token=${encodeURIComponent(TOKEN)}`;

/**
 * Gets the JSON at `path`, or posts `body` there. An error holds a sentence for the user.
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export async function ask(path, body) {
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    headers: { Authorization: `Bearer ${TOKEN}` },
    body: JSON.stringify(body),
  }).catch(() => {
    throw new Error("The view has ended, or manetlab does not answer.");
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/**
 * @param {unknown} error
 * @returns {string}
 */
export function causeOf(error) {
  return error instanceof Error ? error.message.trim() : `${error}`;
}

/**
 * Calls `work` again and again, with a pause after each call.
 * @param {number} pause In milliseconds.
 * @param {() => Promise<void>} work
 */
export async function repeat(pause, work) {
  for (;;) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
