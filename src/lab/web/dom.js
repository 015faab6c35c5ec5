// Makes and changes elements. Text reaches a page only as text nodes.

/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function part(id, type) {
  const element = document.getElementById(id);
  if (element instanceof type) return element;
  throw new Error(`the page has no #${id}`);
}

/**
 * Sets the attributes that differ, which spares the browser from drawing again what is the same.
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes
 * @returns {T}
 */
export function update(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (element.getAttribute(name) !== `${value}`) element.setAttribute(name, `${value}`);
  }
  return element;
}

/**
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {(Element | string)[]} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  element.append(...children);
  return update(element, attributes);
}

/**
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {(Element | string)[]} children
 * @returns {HTMLElement}
 */
export function html(tag, attributes, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return update(element, attributes);
}

/**
 * Gives `parent` one child for each item. Children are used again, so none vanishes under a click.
 * @template T
 * @param {Element} parent
 * @param {T[]} items
 * @param {() => Element} make
 * @param {(child: Element, item: T, index: number) => void} fill
 */
export function fillList(parent, items, make, fill) {
  const children = Array.from(parent.children);
  children.slice(items.length).forEach((child) => child.remove());
  items.forEach((item, index) => fill(children[index] || parent.appendChild(make()), item, index));
}
