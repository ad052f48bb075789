// What a range holds: its count, its cost, its first rows, and ways to take it away.

import { call } from './api.js';
import { html } from './dom.js';
import { bytes, commas, counted, percent } from './format.js';
import { nameOf, rangeOf } from './model.js';
import { sum } from './scale.js';
import { empty } from './slot.js';
import { change, linkWith } from './state.js';
import { figures, resultTable } from './table.js';
import { takeAway } from './takeaway.js';

const FIRST_ROWS = 10;
/** A range up to this size is read whole, to show what that costs. */
const MEASURED_BYTES = 64e6;

/**
 * @param {import('./model.js').Dataset} dataset @param {import('./model.js').Epoch[]} epochs @param {string} column
 * @param {import('./state.js').State} state @param {AbortSignal} signal @returns {Promise<import('./dom.js').Child>}
 */
export async function selection(dataset, epochs, column, state, signal) {
  const flags = {
    epoch: rangeOf(epochs), by: epochs.every((e) => e.key === column) ? '' : column,
    min: state.min, max: state.max, where: state.where, desc: state.desc && 'true',
  };
  const query = { dataset: dataset.name, ...flags };
  const [allRows, allBytes] = [sum(epochs.map((e) => e.rows)), sum(epochs.map((e) => e.bytes))];
  const { count } = await call('count', query, signal);
  const measured = Boolean(state.min || state.max) && count * allBytes <= MEASURED_BYTES * allRows;
  /** @type {import('./api.js').Table} */
  const result = await call('rows', { ...query, keep: FIRST_ROWS, limit: measured ? '' : FIRST_ROWS }, signal);
  const { stats } = result;
  const summary = figures(
    ['Rows', commas(count), `${percent(count, allRows)} of ${nameOf(epochs)}`],
    [measured ? 'Bytes read' : 'Bytes read for the first rows', bytes(stats.bytes_read), `${percent(stats.bytes_read, allBytes)} of ${bytes(allBytes)}`],
    ['Runs read', commas(stats.runs_read), `of ${commas(stats.runs)}`]);
  if (!count) return [summary, empty('No rows in this range', 'Widen it, or choose other epochs.')];

  const { id } = epochs[0];
  const place = result.columns.findIndex((c) => c.name === id);
  const ids = [...new Set(result.rows.map((row) => row[place]).filter(Boolean))];
  const tracking = (/** @type {string} */ ids) => linkWith({ view: 'track', ids });
  return [
    html('div', { class: 'summary' }, summary, takeAway(dataset, 'query', flags)),
    stats.unindexed_epochs > 0 && html('p', { class: 'hint' }, `There is no index on ${column}, so ${counted(stats.unindexed_epochs, 'epoch')} had to be scanned.`),
    html('div', { class: 'heading' },
      html('h2', {}, result.rows.length < count ? `First ${result.rows.length} rows` : 'All rows'),
      html('label', {}, html('input', { id: 'desc', type: 'checkbox', checked: Boolean(state.desc), onchange: () => change({ desc: state.desc ? '' : '1' }) }), ' greatest first'),
      ids.length > 0 && html('a', { id: 'follow', href: tracking(ids.join(',')) }, `Track ${ids.length > 1 ? `these ${ids.length} ids` : 'this id'} →`)),
    resultTable(result, (text, name) => (name === id ? html('a', { href: tracking(text) }, text) : text)),
  ];
}
