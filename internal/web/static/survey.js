// Finds the axis for a column, and counts its values in the same bins for many epochs.

import { call } from './api.js';
import { numberType, spread } from './model.js';
import { extent, sum, widened } from './scale.js';

/** @typedef {import('./api.js').Histogram} Histogram */
/** @typedef {import('./model.js').Epoch} Epoch */
/** @typedef {{low: number, high: number, bins: number, log: boolean, whole: boolean, zoomed: boolean}} Axis Whole if the values are integers. */
/**
 * @typedef {object} Survey
 * @property {string} column
 * @property {Axis} axis
 * @property {number[]} edges
 * @property {Epoch[]} all The epochs that were asked for.
 * @property {Epoch[]} epochs Those of them that were counted.
 * @property {number[][]} counts For each of those, and each bin.
 * @property {(epochs: string, signal: AbortSignal) => Promise<number[]>} count Counts any other epochs in the same bins.
 */

const MOST_EPOCHS = 64;
const BINS = 96;

/**
 * @param {string} dataset @param {Epoch[]} all @param {string} column
 * @param {import('./state.js').State} state @param {AbortSignal} signal
 * @returns {Promise<Survey | null>} Null if there is nothing to draw.
 */
export async function takeSurvey(dataset, all, column, state, signal) {
  const epochs = spread(all, MOST_EPOCHS);
  const chosen = { dataset, by: column, where: state.where, each: epochs.map((e) => e.epoch) };
  const axis = await findAxis((fields) => call('histograms', { ...chosen, ...fields }, signal), state,
    all.every((e) => numberType(e, column)[0] !== 'f'));
  if (!axis) return null;
  const binned = { ...chosen, min: axis.low, max: axis.high, bins: axis.bins, log: axis.log ? 1 : '' };
  /** @type {Histogram[]} */
  const histograms = await call('histograms', binned, signal);
  return {
    column, axis, all, epochs,
    edges: histograms[0].edges ?? [],
    counts: histograms.map((h) => h.counts ?? []),
    count: async (each, signal) => (await call('histograms', { ...binned, each }, signal))[0].counts,
  };
}

/**
 * @param {(fields: import('./api.js').Fields) => Promise<Histogram[]>} ask
 * @param {import('./state.js').State} state @param {boolean} whole @returns {Promise<Axis | null>}
 */
async function findAxis(ask, state, whole) {
  const ends = (/** @type {Histogram[]} */ histograms) => extent(histograms.flatMap((h) => h.edges ?? []));
  let [low, high] = state.zoom.split(',').map(Number);
  let log = state.keys === 'log';
  const zoomed = low < high && Number.isFinite(high - low) && !(log && low <= 0);
  if (!zoomed) {
    const coarse = await ask({ bins: 16 });
    [low, high] = ends(coarse);
    if (!state.keys) log = low >= 0 && hasLongTail(coarse, low + (high - low) / 16);
    if (log && low <= 0) [low, high] = ends(await ask({ bins: 1, log: 1 }));
    if (low > high) return null;
  }
  if (!whole || log) {
    [low, high] = widened(low, high, log);
    return { low, high, log, whole, zoomed, bins: BINS };
  }
  // Every bin gets as many integers, or the counts would ripple. Beyond 2^53 the ends have been rounded.
  const room = Math.max(0.5, Math.max(-low, high) * 2 ** -46);
  [low, high] = [Math.ceil(low) - room, Math.floor(high) + room];
  const width = Math.max(1, Math.ceil((high - low) / BINS));
  const bins = Math.max(1, Math.ceil((high - low) / width));
  return { low, high: low + bins * width, log, whole, zoomed, bins };
}

/**
 * Whether most values lie below a point near the start.
 * @param {Histogram[]} histograms @param {number} point @returns {boolean}
 */
function hasLongTail(histograms, point) {
  const counts = histograms.flatMap((h) => h.counts ?? []);
  const near = histograms.flatMap(({ edges, counts }) => counts?.filter((_, i) => edges && edges[i + 1] <= point) ?? []);
  return 2 * sum(near) > sum(counts);
}
