// The view of how an epoch lies on disk: its runs, and its partitions' loads.

import { call } from './api.js';
import { bottomAxis, chart, leftAxis, leftLabel, leftTitle, rectangle, series } from './chart.js';
import { axisSwitch, menu } from './controls.js';
import { html, svg } from './dom.js';
import { bytes, commas, counted, short } from './format.js';
import { within } from './model.js';
import { Scale, clamp, extent, sum } from './scale.js';
import { Slot, empty } from './slot.js';
import { figures, table } from './table.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {{shard: number, rows: number, min: string, max: string, stray: boolean}} Run */
/**
 * @typedef {import('./model.js').Epoch & {
 *   runs: number, stray_runs: number, max_overlap: number, files: number, stores: number, writers: number, index_bytes: number,
 *   partitions: number, renegotiations: number, load_stddev: number, loads: number[] | null, copies: import('./api.js').ShardCopies[] | null,
 * }} Layout
 */

/** @param {import('./model.js').Dataset} dataset @returns {import('./dataset.js').View} */
export function layout(dataset) {
  const epoch = menu('epoch', 'Epoch', dataset.epochs.map((e) => e.epoch));
  const keys = axisSwitch('keys', 'Values');
  const slot = new Slot();
  return {
    node: html('section', { class: 'card' }, html('div', { class: 'controls' }, epoch.node, keys.node), slot.node),
    slots: [slot],
    show: (state) => slot.load([state.epoch, state.keys], async (signal) => {
      const [chosen] = within(dataset.epochs, state.epoch).slice(-1);
      epoch.show(chosen.epoch);
      /** @type {{layout: Layout, runs: Run[]}} */
      const { layout: l, runs } = await call('layout', { dataset: dataset.name, epoch: chosen.epoch }, signal);
      const crowded = 2 * runs.filter((run) => +run.max < +l.max / 16).length > runs.length;
      const log = state.keys ? state.keys === 'log' : +l.min >= 0 && crowded;
      keys.show(log);
      return [summary(l), runChart(l, runs, log), loadChart(l), shards(l)];
    }),
  };
}

/** @param {Layout} l @returns {Child} */
function summary(l) {
  return figures(
    ['Rows', commas(l.rows), `from ${counted(l.writers, 'writer')}`],
    ['Size', bytes(l.bytes), `${counted(l.files, 'file')}, and ${bytes(l.index_bytes)} of index`],
    ['Runs', commas(l.runs), `${commas(l.stray_runs)} with stray keys`],
    ['Overlap', commas(l.max_overlap), 'most runs on one key'],
    ['Partitions', commas(l.partitions), counted(l.renegotiations, 'renegotiation')],
    ['Load deviation', `${short(100 * l.load_stddev, 2)} %`, 'of the mean load']);
}

/**
 * Stacks runs that share keys, so that the height at a key is the number of runs that a query there reads.
 * @param {Run[]} runs @returns {number[]}
 */
function stack(runs) {
  /** @type {number[]} */
  const ends = [];
  return runs.map((run) => {
    const free = ends.findIndex((end) => end < +run.min);
    const level = free < 0 ? ends.length : free;
    ends[level] = +run.max;
    return level;
  });
}

/** @param {Layout} l @param {Run[]} sample @param {boolean} log @returns {Child} */
function runChart(l, sample, log) {
  const runs = sample.filter((run) => run.min !== '').sort((a, b) => +a.min - +b.min || 0);
  const keys = runs.flatMap((run) => [+run.min, +run.max]).filter((key) => Number.isFinite(key) && (!log || key > 0));
  if (!keys.length) return empty('No runs to draw', l.key ? `No run begins or ends at a finite${log ? ', positive' : ''} key.` : 'This epoch has no key, so its runs have no ranges.');
  const levels = stack(runs);
  const depth = extent(levels)[1] + 1;
  const height = clamp(depth * 22, 66, 260);
  const step = height / depth;
  const label = `Runs by ${l.key}${sample.length < l.runs ? `: ${commas(sample.length)} of ${commas(l.runs)}` : ''}`;
  return html('figure', {},
    html('figcaption', {}, html('h2', {}, label), html('span', { class: 'legend' }, 'A query reads the runs above its range. Colours are shards; pale runs hold stray keys.')),
    chart(label, height, (box) => {
      const [low, high] = extent(keys);
      const x = new Scale(low, high, box.left, box.right, log);
      const bars = runs.map((run, i) => {
        const bottom = box.bottom - levels[i] * step;
        const bar = rectangle({ left: x.pixel(+run.min), right: x.pixel(+run.max) - 1, top: bottom - step * 0.85, bottom },
          { class: `run ${series(run.shard)}${run.stray ? ' stray' : ''}` });
        bar.append(svg('title', {}, `${counted(run.rows, 'row')} from ${run.min} to ${run.max}, in shard ${run.shard}`));
        return bar;
      });
      const ticks = [...new Set([1, depth])].map((level) => leftLabel(box, box.bottom - (level - 0.57) * step, String(level)));
      return [bars, ticks, leftTitle(box, 'runs'), bottomAxis(box, x, l.key)];
    }));
}

/** @param {Layout} l @returns {Child} */
function loadChart({ loads }) {
  if (!loads?.length) return null;
  const mean = sum(loads) / loads.length;
  const [least, most] = extent(loads);
  return html('figure', {},
    html('figcaption', {}, html('h2', {}, 'Partition loads'),
      html('span', { class: 'legend' }, `${commas(least)} to ${counted(most, 'row')}`, html('i', { class: 'swatch earlier' }), 'mean')),
    chart('Partition loads', 130, (box) => {
      const x = new Scale(-0.5, loads.length - 0.5, box.left, box.right);
      const y = new Scale(0, Math.max(1, most) * 1.05, box.bottom, box.top);
      const half = loads.length > 200 ? 0.5 : 0.42;
      const d = loads.map((load, i) => `M${x.pixel(i - half)} ${box.bottom}V${y.pixel(load)}H${x.pixel(i + half)}V${box.bottom}`).join('');
      return [
        leftAxis(box, y, 'rows', true), svg('path', { class: 'loads', d }),
        svg('path', { class: 'earlier', d: `M${box.left} ${y.pixel(mean)}H${box.right}` }), bottomAxis(box, x, 'partition', true),
      ];
    }));
}

/** @param {Layout} l @returns {Child} */
function shards({ copies }) {
  const volume = (/** @type {string} */ name, /** @type {string[]} */ absent) =>
    html('span', { class: `state ${absent.includes(name) ? 'bad' : 'good'}` }, absent.includes(name) ? `${name} (no live store)` : name);
  return copies && table('Shards', ['Shard', 'Primary volume', 'Backups'], copies.map(({ volumes: [primary, ...backups], absent }, i) => [
    [html('i', { class: `swatch ${series(i)}` }), ` ${i}`], volume(primary, absent), backups.length ? backups.map((name) => volume(name, absent)) : 'none',
  ]));
}
