// A dataset's epochs, and the choices that can be made among them.

import { call } from './api.js';

/**
 * @typedef {object} Epoch
 * @property {string} epoch Text, since it may have 63 bits.
 * @property {import('./api.js').Column[]} columns
 * @property {string} key
 * @property {string} id
 * @property {string[]} indexes
 * @property {number} rows
 * @property {number} keyless_rows
 * @property {number} bytes
 * @property {string} min
 * @property {string} max
 */
/** @typedef {{name: string, epochs: Epoch[], target: string[]}} Dataset Its target is the flags that lead a command to it. */

/** @param {string} dataset @param {AbortSignal} signal @returns {Promise<Epoch[]>} */
export async function loadEpochs(dataset, signal) {
  /** @type {Epoch[]} */
  const epochs = await call('epochs', { dataset }, signal);
  epochs.forEach((e, i) => (e.columns ??= epochs[i - 1].columns));
  return epochs;
}

/**
 * Takes what --epoch does, and fails if that leaves none.
 * @param {Epoch[]} epochs @param {string} text @returns {Epoch[]}
 */
export function within(epochs, text) {
  const match = /^(\d*)(?:\.\.(\d*))?$/.exec(text === 'all' ? '' : text);
  if (!match) throw new Error(`“${text}” is not an epoch such as 200, a range such as 200..800, or all.`);
  const [, first, last = first] = match;
  const chosen = epochs.filter((e) => BigInt(e.epoch) >= BigInt(first) && (!last || BigInt(e.epoch) <= BigInt(last)));
  if (!chosen.length) throw new Error(`There is no epoch ${text}; they go from ${epochs[0].epoch} to ${epochs[epochs.length - 1].epoch}.`);
  return chosen;
}

/**
 * Names both ends, so that a command gives the same rows after more epochs have come.
 * @param {Epoch[]} epochs @returns {string}
 */
export function rangeOf(epochs) {
  return epochs.length === 1 ? epochs[0].epoch : `${epochs[0].epoch}..${epochs[epochs.length - 1].epoch}`;
}

/** @param {Epoch[]} epochs @returns {string} */
export function nameOf(epochs) {
  return epochs.length === 1 ? `epoch ${epochs[0].epoch}` : `epochs ${rangeOf(epochs).replace('..', ' to ')}`;
}

/**
 * The columns that are numbers in any epoch.
 * @param {Epoch[]} epochs @returns {string[]}
 */
export function numericColumns(epochs) {
  const layouts = [...new Set(epochs.map((e) => e.columns))];
  return [...new Set(layouts.flat().filter((c) => /^[iuf]\d/.test(c.type)).map((c) => c.name))];
}

/** @param {Epoch} epoch @param {string} column @returns {string} Empty unless it has a number of that name. */
export function numberType(epoch, column) {
  return epoch.columns.find((c) => c.name === column && /^[iuf]\d/.test(c.type))?.type ?? '';
}

/**
 * The latest key, or else a column that is likely to be of interest.
 * @param {Epoch[]} epochs @returns {string}
 */
export function defaultColumn(epochs) {
  const last = epochs[epochs.length - 1];
  return epochs.findLast((e) => e.key)?.key ?? last.columns.find((c) => c.type[0] === 'f')?.name ?? numericColumns(epochs)[0];
}

/** @template T @param {T[]} items @param {number} most @returns {T[]} Evenly spread, with the first and the last. */
export function spread(items, most) {
  if (items.length <= most) return items;
  return Array.from({ length: most }, (_, i) => items[Math.round(i * (items.length - 1) / (most - 1))]);
}
