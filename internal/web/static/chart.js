// The frame and axes that all charts share.

import { fill, html, svg } from './dom.js';
import { distinct } from './format.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./scale.js').Scale} Scale */
/** @typedef {{left: number, right: number, top: number, bottom: number}} Box The plotting area, in pixels. */

const MARGIN = { left: 62, right: 16, top: 8, bottom: 38 };

/**
 * A chart that is as wide as its place, and is drawn again when that changes.
 * @param {string} label @param {number} height That of the plotting area. @param {(box: Box) => Child} draw
 * @returns {HTMLElement}
 */
export function chart(label, height, draw) {
  const picture = svg('svg', { height: height + MARGIN.top + MARGIN.bottom, role: 'img', 'aria-label': label });
  const node = html('div', { class: 'chart' }, picture);
  /** @type {ResizeObserver} */
  const observer = new ResizeObserver(() => {
    if (!node.isConnected) return observer.disconnect();
    const right = Math.max(node.clientWidth - MARGIN.right, 2 * MARGIN.left);
    fill(picture, draw({ left: MARGIN.left, right, top: MARGIN.top, bottom: MARGIN.top + height }));
  });
  observer.observe(node);
  return node;
}

/** @param {Box} box @param {import('./dom.js').Attributes} attributes @returns {SVGElement} */
export function rectangle({ left, right, top, bottom }, attributes) {
  return svg('rect', { x: left, y: top, width: Math.max(right - left, 1), height: bottom - top, ...attributes });
}

/** @param {Box} box @param {Scale} scale @param {string} title @param {boolean} [whole] Mark only integers. @returns {Child} */
export function bottomAxis(box, scale, title, whole = false) {
  let ticks = scale.ticks(70);
  if (distinct(ticks).some((label) => label.length > 9)) ticks = scale.ticks(170);
  ticks = ticks.filter((tick) => !whole || Number.isInteger(tick));
  return [
    distinct(ticks).map((label, i) => [
      svg('path', { class: 'axis', d: `M${scale.pixel(ticks[i])} ${box.bottom}v4` }),
      svg('text', { x: scale.pixel(ticks[i]), y: box.bottom + 16, class: 'middle' }, label),
    ]),
    svg('path', { class: 'axis', d: `M${box.left} ${box.bottom}H${box.right}` }),
    svg('text', { x: (box.left + box.right) / 2, y: box.bottom + 33, class: 'middle title' }, title),
  ];
}

/** @param {Box} box @param {Scale} scale @param {string} title @param {boolean} [whole] @returns {Child} */
export function leftAxis(box, scale, title, whole = false) {
  const ticks = scale.ticks(26).filter((tick) => !whole || Number.isInteger(tick));
  return [
    distinct(ticks).map((label, i) => [
      svg('path', { class: 'grid', d: `M${box.left} ${scale.pixel(ticks[i])}H${box.right}` }),
      leftLabel(box, scale.pixel(ticks[i]), label),
    ]),
    leftTitle(box, title),
  ];
}

/** @param {Box} box @param {number} y @param {string} label @returns {SVGElement} */
export function leftLabel(box, y, label) {
  const text = label.length > 8 ? `…${label.slice(-6)}` : label;
  return svg('text', { x: box.left - 6, y: y + 4, class: 'end' }, text, text !== label && svg('title', {}, label));
}

/** @param {Box} box @param {string} title @returns {SVGElement} */
export function leftTitle(box, title) {
  return svg('text', { transform: `translate(10 ${(box.top + box.bottom) / 2}) rotate(-90)`, class: 'middle title' }, title);
}

/**
 * The class that colours one of several series.
 * @param {number} i @returns {string}
 */
export function series(i) {
  return `series-${i % 10}`;
}
