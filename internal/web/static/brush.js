// A chart across the key's axis, on which a range is chosen by pointer or keyboard.

import { bottomAxis, chart, rectangle } from './chart.js';
import { fill, html, set, svg } from './dom.js';
import { distinct } from './format.js';
import { rangeOf } from './model.js';
import { Scale, clamp } from './scale.js';
import { change, current } from './state.js';

/** @typedef {import('./chart.js').Box} Box */
/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./model.js').Epoch} Epoch */
/** @typedef {{x: number, row: number}} Point */
/**
 * @typedef {object} Picture
 * @property {string} id
 * @property {string} label
 * @property {number} height
 * @property {Epoch[]} rows The epochs from top to bottom; none if the chart has no such axis.
 * @property {(box: Box, x: Scale) => Child} draw
 * @property {(bin: number, row: number) => string} describe
 * @property {Child} legend
 */

const KEYS = 'Left and right arrows read the bins, and with Shift select them. Up and down change the epoch. Escape clears the range.';
const LEAST_DRAG = 3;

export class Brush {
  #box = { left: 0, right: 1, top: 0, bottom: 1 };
  #x = new Scale(0, 1, 0, 1);
  #marks = svg('g');
  #cursor = svg('g');
  #readout = html('output', { class: 'readout' });
  #bin = 0;
  /** @type {number | null} The bin at which Shift was first held. */
  #anchor = null;
  /** @type {Point | null} */
  #start = null;

  /** @param {import('./survey.js').Survey} survey @param {Picture} picture @param {() => Epoch[]} selected */
  constructor(survey, picture, selected) {
    this.survey = survey;
    this.picture = picture;
    this.selected = selected;
    this.area = set(chart(picture.label, picture.height, (box) => this.#draw(box)), {
      id: picture.id, tabindex: 0, role: 'application', 'aria-label': `${picture.label}. ${KEYS}`, class: 'chart brush',
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#move(event),
      onpointerup: (event) => this.#release(event),
      onpointercancel: () => this.#cancel(),
      onpointerleave: () => this.#hideCursor(),
      onblur: () => this.#hideCursor(),
      onkeydown: (event) => this.#key(event),
    });
    this.node = html('figure', {},
      html('figcaption', {}, html('h2', {}, picture.label), this.#readout, html('span', { class: 'legend' }, picture.legend)), this.area);
  }

  /** @param {Box} box @returns {Child} */
  #draw(box) {
    const { axis, column } = this.survey;
    this.#box = box;
    this.#x = new Scale(axis.low, axis.high, box.left, box.right, axis.log);
    this.mark();
    return [this.picture.draw(box, this.#x), bottomAxis(box, this.#x, column, axis.whole), this.#marks, this.#cursor];
  }

  /** Outlines the range that the state has. */
  mark() {
    const { min, max } = current();
    const epochs = this.selected();
    if (!epochs.length || !this.picture.rows.length && !min && !max) return void fill(this.#marks);
    const { whole, log } = this.survey.axis;
    const pixel = (/** @type {string} */ bound, /** @type {number} */ side) =>
      this.#x.pixel(bound && !Number.isNaN(+bound) ? +bound + (whole && !log ? side / 2 : 0) : side * Infinity);
    this.#outline({ x: pixel(min, -1), row: this.#rowOf(epochs[0]) }, { x: pixel(max, 1), row: this.#rowOf(epochs[epochs.length - 1]) });
  }

  /** @param {Epoch} epoch @returns {number} The row that stands for it. */
  #rowOf(epoch) {
    return Math.max(0, this.picture.rows.findLastIndex((row) => BigInt(row.epoch) <= BigInt(epoch.epoch)));
  }

  /** @param {Point} a @param {Point} b @returns {Box} */
  #between(a, b) {
    const { top, bottom } = this.#box;
    const height = (bottom - top) / Math.max(1, this.picture.rows.length);
    return {
      left: Math.min(a.x, b.x), right: Math.max(a.x, b.x),
      top: top + Math.min(a.row, b.row) * height, bottom: top + (Math.max(a.row, b.row) + 1) * height,
    };
  }

  /** @param {Point} a @param {Point} b */
  #outline(a, b) {
    fill(this.#marks, ['halo', 'range'].map((name) => rectangle(this.#between(a, b), { class: name })));
  }

  /** @param {PointerEvent} event @returns {Point} */
  #pointOf(event) {
    const origin = this.area.getBoundingClientRect();
    const { left, right, top, bottom } = this.#box;
    const rows = Math.max(1, this.picture.rows.length);
    return {
      x: clamp(event.clientX - origin.left, left, right),
      row: clamp(Math.floor((event.clientY - origin.top - top) / (bottom - top) * rows), 0, rows - 1),
    };
  }

  /** @param {PointerEvent} event */
  #press(event) {
    if (event.button !== 0) return;
    this.area.setPointerCapture(event.pointerId);
    this.#start = this.#pointOf(event);
  }

  /** @param {PointerEvent} event */
  #move(event) {
    const point = this.#pointOf(event);
    const { left, right } = this.#box;
    if (this.#start) this.#outline(this.#start, point);
    this.#showCursor(Math.floor((point.x - left) / (right - left) * this.survey.axis.bins), point.row);
  }

  /**
   * A click chooses the epoch, and a drag the keys too.
   * @param {PointerEvent} event
   */
  #release(event) {
    const [a, b] = [this.#start, this.#pointOf(event)];
    this.#cancel();
    if (!a) return;
    const rows = this.picture.rows.slice(Math.min(a.row, b.row), Math.max(a.row, b.row) + 1);
    const changes = {
      ...(rows.length ? { epoch: rangeOf(rows) } : {}),
      ...(Math.abs(a.x - b.x) >= LEAST_DRAG ? this.#dragged(Math.min(a.x, b.x), Math.max(a.x, b.x)) : {}),
    };
    if (Object.keys(changes).length) change(changes);
  }

  #cancel() {
    this.#start = this.#anchor = null;
    this.mark();
  }

  /** @param {number} left @param {number} right */
  #dragged(left, right) {
    const { whole, log } = this.survey.axis;
    let [min, max] = [this.#x.round(left), this.#x.round(right)];
    // On a linear axis an integer is drawn from a half below it to a half above, and is selected if the range touches that.
    if (whole && !log) [min, max] = [Math.round(min), Math.max(Math.round(min), -Math.round(-max))];
    else if (whole && Math.ceil(min) <= max) [min, max] = [Math.ceil(min), Math.floor(max)];
    return this.#bounds([min, max], left < this.#box.left + 0.5, right > this.#box.right - 0.5);
  }

  /**
   * An end of the whole axis leaves that bound open.
   * @param {number[]} range @param {boolean} fromStart @param {boolean} toEnd
   */
  #bounds([min, max], fromStart, toEnd) {
    const open = !this.survey.axis.zoomed;
    return { min: open && fromStart ? '' : String(min), max: open && toEnd ? '' : String(max) };
  }

  /**
   * The least and greatest value of some bins: integers, if the column has those and the bins hold any.
   * @param {number} first @param {number} last @returns {number[]}
   */
  #span(first, last) {
    const { axis, edges } = this.survey;
    const [low, high] = [edges[first], edges[last + 1]];
    const integers = [Math.ceil(low) + 0, last + 1 < axis.bins ? Math.ceil(high) - 1 : Math.floor(high)];
    return axis.whole && integers[0] <= integers[1] ? integers : [low, high];
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    const { bins } = this.survey.axis;
    const across = { ArrowLeft: -1, ArrowRight: 1, PageUp: -10, PageDown: 10, Home: -bins, End: bins }[event.key];
    const down = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (across) this.#step(across, event.shiftKey);
    else if (down) this.#turn(down);
    else if (event.key === 'Escape') {
      this.#cancel();
      change({ min: '', max: '' });
    } else return;
    event.preventDefault();
  }

  /** @param {number} bins @param {boolean} selecting */
  #step(bins, selecting) {
    const continued = this.#anchor !== null;
    this.#anchor = selecting ? this.#anchor ?? this.#bin : null;
    this.#showCursor(this.#bin + bins, this.#rowOf(this.selected().at(-1) ?? this.survey.all[0]));
    if (this.#anchor === null) return;
    const [first, last] = [Math.min(this.#anchor, this.#bin), Math.max(this.#anchor, this.#bin)];
    change(this.#bounds(this.#span(first, last), first === 0, last + 1 === this.survey.axis.bins), continued);
  }

  /** @param {number} by */
  #turn(by) {
    const { all } = this.survey;
    const epoch = all[clamp(all.indexOf(this.selected().at(-1) ?? all[0]) + by, 0, all.length - 1)];
    change({ epoch: epoch.epoch }, true);
    this.#showCursor(this.#bin, this.#rowOf(epoch));
  }

  /** @param {number} bin @param {number} row */
  #showCursor(bin, row) {
    this.#bin = clamp(bin, 0, this.survey.axis.bins - 1);
    const edges = this.survey.edges.slice(this.#bin, this.#bin + 2);
    const [a, b] = edges.map((edge) => ({ x: this.#x.pixel(edge), row }));
    const values = [...new Set(this.#span(this.#bin, this.#bin))];
    const labels = this.survey.axis.whole && values.every(Number.isSafeInteger) ? values.map(String) : distinct(values);
    fill(this.#cursor, rectangle(this.#between(a, b), { class: 'cursor' }));
    this.#readout.textContent = `${labels.join(' to ')}: ${this.picture.describe(this.#bin, row)}`;
  }

  #hideCursor() {
    fill(this.#cursor);
    fill(this.#readout);
  }
}
