// The view of chosen ids through the epochs.

import { call } from './api.js';
import { axisSwitch, menu, textField } from './controls.js';
import { html } from './dom.js';
import { bytes, commas, counted, percent } from './format.js';
import { defaultColumn, numberType, numericColumns, rangeOf, within } from './model.js';
import { sum } from './scale.js';
import { Slot, empty } from './slot.js';
import { linkWith } from './state.js';
import { figures, resultTable } from './table.js';
import { takeAway } from './takeaway.js';
import { trajectories } from './trajectories.js';

/** @typedef {import('./api.js').Table} Table */
/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./model.js').Dataset} Dataset */
/** @typedef {import('./model.js').Epoch} Epoch */
/** @typedef {import('./state.js').State} State */

const MOST_IDS = 100;
const MOST_POINTS = 200_000;
const FIRST_ROWS = 20;
const SUGGESTED = 8;

/** @param {Dataset} dataset @returns {import('./dataset.js').View} */
export function track(dataset) {
  const withIDs = dataset.epochs.filter((e) => e.id);
  if (!withIDs.length) {
    const advice = ['Ingest it with ', html('code', {}, '--id COLUMN'), ' to follow particles through the epochs.'];
    return { node: html('section', { class: 'card' }, empty('This dataset has no id column', advice)), slots: [], show() {} };
  }
  const columns = ['epoch', ...numericColumns(withIDs)];
  const ids = textField('ids', 'Ids', '17, 4294967301');
  const [y, x] = [menu('y', 'Up', columns), menu('x', 'Across', columns)];
  const span = textField('span', 'Epochs', 'all');
  const values = axisSwitch('values', 'Values');
  const [plot, rows] = [new Slot(), new Slot({ id: 'histories' })];
  const rowsCard = html('section', { class: 'card' }, rows.node);
  return {
    node: html('div', {},
      html('section', { class: 'card' }, html('div', { class: 'controls' }, ids.node, y.node, x.node, span.node, values.node), plot.node), rowsCard),
    slots: [plot, rows],
    show(given) {
      const state = { ...given, x: given.x || 'epoch', y: given.y || given.by || defaultColumn(withIDs) };
      const list = state.ids.split(/[\s,]+/).filter(Boolean);
      const chosen = () => {
        if (list.length > MOST_IDS) throw new Error(`The page takes up to ${MOST_IDS} ids, and these are ${commas(list.length)}. The command “sluice track” takes any number.`);
        return within(withIDs, state.span);
      };
      ids.show(state.ids);
      x.show(state.x);
      y.show(state.y);
      span.show(state.span);
      values.show(state.values === 'log');
      rowsCard.hidden = !list.length;
      plot.load([list, state.span, state.x, state.y, state.values],
        async (signal) => (list.length ? draw(dataset, chosen(), list, state, signal) : suggest(dataset, chosen(), signal)));
      rows.load([list, state.span], async (signal) => list.length > 0 && histories(dataset, chosen(), list, signal));
    },
  };
}

/** @param {Dataset} dataset @param {Epoch[]} epochs @param {AbortSignal} signal @returns {Promise<Child>} */
async function suggest(dataset, epochs, signal) {
  const { epoch, id, key } = epochs[epochs.length - 1];
  const advice = 'Type some above, or select a range under Distribution and track its rows.';
  /** @type {Table | ''} */
  const top = key && await call('rows', { dataset: dataset.name, epoch, columns: id, desc: 1, limit: SUGGESTED, keep: SUGGESTED }, signal);
  return empty('No ids are chosen', advice, top && top.count > 0 && html('p', {},
    html('a', { id: 'suggestion', href: linkWith({ ids: top.rows.flat().join(',') }) }, `Track the ${top.count} of greatest ${key} in epoch ${epoch} →`)));
}

/** @param {Dataset} dataset @param {Epoch[]} epochs @param {string[]} ids @param {State} state @param {AbortSignal} signal @returns {Promise<Child>} */
async function draw(dataset, epochs, ids, state, signal) {
  const idColumns = [...new Set(epochs.map((e) => e.id))];
  const columns = [...new Set(['epoch', ...idColumns, state.x, state.y])];
  /** @type {Table} */
  const result = await call('rows', { dataset: dataset.name, epoch: rangeOf(epochs), ids: ids.join(','), columns, keep: MOST_POINTS }, signal);
  const idColumn = new Map(epochs.map((e) => [e.epoch, e.id]));
  const points = result.rows.map((row) => {
    const cell = (/** @type {string | undefined} */ name) => row[columns.indexOf(name ?? '')] ?? 'null';
    return { id: cell(idColumn.get(cell('epoch'))), epoch: cell('epoch'), x: cell(state.x), y: cell(state.y) };
  });
  const wholeX = epochs.every((e) => numberType(e, state.x)[0] !== 'f');
  return [
    points.length < result.count && html('p', { class: 'hint' }, `Only the first ${commas(points.length)} of ${counted(result.count, 'row')} are drawn.`),
    result.absent.length > 0 && html('p', { id: 'absent', class: 'warn' }, `Not found in these epochs: ${result.absent.join(', ')}`),
    result.count > 0 && trajectories(points, state.x, state.y, state.values === 'log', wholeX),
  ];
}

/** @param {Dataset} dataset @param {Epoch[]} epochs @param {string[]} ids @param {AbortSignal} signal @returns {Promise<Child>} */
async function histories(dataset, epochs, ids, signal) {
  const flags = { ids: ids.join(','), epoch: rangeOf(epochs) };
  /** @type {Table} */
  const result = await call('rows', { dataset: dataset.name, ...flags, keep: FIRST_ROWS }, signal);
  if (!result.count) return empty('No rows have these ids');
  const [read, all] = [result.stats.bytes_read, sum(epochs.map((e) => e.bytes))];
  return [
    html('div', { class: 'summary' },
      figures(['Rows', commas(result.count), `in ${counted(epochs.length, 'epoch')}`], ['Bytes read', bytes(read), `${percent(read, all)} of ${bytes(all)}`]),
      takeAway(dataset, 'track', flags)),
    html('div', { class: 'heading' }, html('h2', {}, result.rows.length < result.count ? `First ${result.rows.length} rows` : 'All rows')),
    resultTable(result),
  ];
}
