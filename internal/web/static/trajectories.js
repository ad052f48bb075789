// A line for each id.

import { bottomAxis, chart, leftAxis, series } from './chart.js';
import { fill, html, set, svg } from './dom.js';
import { counted } from './format.js';
import { Scale, clamp, extent } from './scale.js';
import { empty } from './slot.js';

/** @typedef {{id: string, epoch: string, x: string, y: string}} Point Its values are exact, as text. */

/** Beyond this many, the points of a line would hide it. */
const MOST_DOTS = 100;

/**
 * @param {Point[]} points In order of id, then epoch. @param {string} across @param {string} up
 * @param {boolean} log @param {boolean} wholeX @returns {HTMLElement}
 */
export function trajectories(points, across, up, log, wholeX) {
  const drawable = (/** @type {Point} */ p) => Number.isFinite(+p.x) && Number.isFinite(+p.y) && (!log || +p.y > 0);
  const shown = points.filter(drawable);
  if (!shown.length) return empty('Nothing to draw', `These rows have no finite${log ? ', positive' : ''} values in those columns.`);
  /** @type {Map<string, Point[]>} */
  const lines = new Map(points.map((p) => [p.id, []]));
  for (const p of points) lines.get(p.id)?.push(p);
  const ids = [...lines.keys()];
  const readout = html('output', { class: 'readout' });
  const cursor = svg('g');
  let [x, y] = [new Scale(0, 1, 0, 1), new Scale(0, 1, 0, 1)];
  let at = shown[0];

  /**
   * A value that cannot be drawn leaves a gap.
   * @param {Point[]} line
   */
  function draw(line) {
    const place = (/** @type {Point} */ p) => `${x.pixel(+p.x).toFixed(1)} ${y.pixel(+p.y).toFixed(1)}`;
    const d = line.map((p, i) => (drawable(p) ? `${i && drawable(line[i - 1]) ? 'L' : 'M'}${place(p)}h0` : '')).join('');
    const dots = line.length <= MOST_DOTS && line.filter(drawable).map((p) => `M${place(p)}h0`).join('');
    return svg('g', { class: `line ${series(ids.indexOf(line[0].id))}` }, svg('path', { d }), dots && svg('path', { d: dots, class: 'dots' }));
  }

  /** @param {Point} p */
  function show(p) {
    at = p;
    fill(cursor, svg('circle', { cx: x.pixel(+p.x), cy: y.pixel(+p.y), r: 6, class: 'cursor' }));
    readout.textContent = `id ${p.id} in epoch ${p.epoch}: ${across === 'epoch' ? '' : `${across} ${p.x}, `}${up} ${p.y}`;
  }

  /** @param {PointerEvent} event */
  function showNearest(event) {
    const { left, top } = area.getBoundingClientRect();
    const distances = shown.map((p) => Math.hypot(x.pixel(+p.x) + left - event.clientX, y.pixel(+p.y) + top - event.clientY));
    show(shown[distances.indexOf(extent(distances)[0])]);
  }

  /** @param {KeyboardEvent} event */
  function step(event) {
    const along = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const other = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (event.altKey || !along && !other) return;
    event.preventDefault();
    const choices = shown.filter((p) => (along ? p.id === at.id : p.epoch === at.epoch));
    show(choices[clamp(choices.indexOf(at) + (along ?? other ?? 0), 0, choices.length - 1)]);
  }

  const label = `${up} against ${across}`;
  const area = chart(label, 320, (box) => {
    const [xs, ys] = [extent(shown.map((p) => +p.x)), extent(shown.map((p) => +p.y))];
    x = new Scale(xs[0], xs[1], box.left + 8, box.right - 8);
    y = new Scale(ys[0], ys[1], box.bottom - 8, box.top + 4, log);
    return [leftAxis(box, y, up), bottomAxis(box, x, across, wholeX), [...lines.values()].map(draw), cursor];
  });
  set(area, {
    id: 'trajectories', tabindex: 0, role: 'application', onpointermove: showNearest, onkeydown: step,
    'aria-label': `${label}. Left and right arrows go through the epochs, up and down through the ids.`,
  });
  return html('figure', {},
    html('figcaption', {}, html('h2', {}, label), readout,
      shown.length < points.length && html('span', { class: 'legend' }, `${counted(points.length - shown.length, 'row')} off the axis, NaN or null`)),
    area,
    html('ul', { class: 'legend ids' }, ids.map((id, i) => html('li', {}, html('i', { class: `swatch ${series(i)}` }), id))));
}
