// The view of how a column is distributed, in which a range is selected.

import { call } from './api.js';
import { Brush } from './brush.js';
import { axisSwitch, menu, textField } from './controls.js';
import { html } from './dom.js';
import { heatMap } from './heatmap.js';
import { histogram } from './histogram.js';
import { defaultColumn, numberType, numericColumns, rangeOf, within } from './model.js';
import { sum } from './scale.js';
import { selection } from './selection.js';
import { Slot, empty } from './slot.js';
import { change, current } from './state.js';
import { takeSurvey } from './survey.js';

/** @typedef {import('./model.js').Dataset} Dataset */
/** @typedef {import('./model.js').Epoch} Epoch */
/** @typedef {import('./state.js').State} State */

/** @param {Dataset} dataset @param {State} state @returns {string} */
function columnOf(dataset, state) {
  return state.by || defaultColumn(dataset.epochs);
}

/**
 * The epochs of the span that have the column.
 * @param {Dataset} dataset @param {State} state @returns {Epoch[]}
 */
function drawn(dataset, state) {
  const column = columnOf(dataset, state);
  const epochs = within(dataset.epochs, state.span).filter((e) => numberType(e, column));
  if (!epochs.length) throw new Error(`None of these epochs has a numeric column “${column}”.`);
  return epochs;
}

/** @param {Dataset} dataset @param {State} state @returns {Epoch[]} */
function selected(dataset, state) {
  return state.epoch ? within(dataset.epochs, state.epoch) : drawn(dataset, state).slice(-1);
}

/**
 * For those parts of the view that leave it to another to report a mistake.
 * @param {Dataset} dataset @returns {Epoch[]}
 */
function selectedIfAny(dataset) {
  try {
    return selected(dataset, current());
  } catch {
    return [];
  }
}

/** @param {Dataset} dataset @returns {import('./dataset.js').View} */
export function distribution(dataset) {
  const by = menu('by', 'Column', numericColumns(dataset.epochs), { min: '', max: '', zoom: '', keys: '' });
  const where = textField('where', 'Where', 'x > 0 and z < 10');
  const span = textField('span', 'Epochs drawn', 'all');
  const keys = axisSwitch('keys', 'Values');
  const counts = axisSwitch('counts', 'Counts');
  const [overTime, atEpoch, rows] = [new Slot(), new Slot(), new Slot({ id: 'selection' })];
  /** @type {Record<string, Brush>} */
  const brushes = {};
  /** @type {Promise<import('./survey.js').Survey | null>} */
  let surveying;
  let logKeys = false;
  const range = rangeControls(() => logKeys);

  /** @param {import('./survey.js').Survey} survey @param {import('./brush.js').Picture} picture @param {AbortSignal} signal */
  function brush(survey, picture, signal) {
    signal.throwIfAborted();
    return (brushes[picture.id] = new Brush(survey, picture, () => selectedIfAny(dataset))).node;
  }

  /** @param {State} state @param {AbortSignal} signal */
  async function drawHeatMap(state, signal) {
    surveying = (async () => takeSurvey(dataset.name, drawn(dataset, state), columnOf(dataset, state), state, signal))();
    const survey = await surveying;
    keys.show((logKeys = survey?.axis.log ?? state.keys === 'log'));
    if (survey) return brush(survey, heatMap(survey, state.counts !== 'linear'), signal);
    return empty('Nothing to draw', `No row${state.where && ' that meets the condition'} has a finite${logKeys ? ', positive' : ''} value in this column.`);
  }

  /** @param {State} state @param {AbortSignal} signal */
  async function drawHistogram(state, signal) {
    const survey = await surveying.catch(() => null);
    const epochs = selectedIfAny(dataset);
    if (!survey || !epochs.length) return null;
    const epoch = rangeOf(epochs);
    const [heights, all] = await Promise.all([
      survey.count(epoch, signal), call('count', { dataset: dataset.name, epoch, where: state.where }, signal),
    ]);
    return brush(survey, histogram(survey, epochs, heights, all.count - sum(heights), state.counts !== 'linear'), signal);
  }

  return {
    node: html('div', {},
      html('section', { class: 'card' },
        html('div', { class: 'controls' }, by.node, where.node, span.node, keys.node, counts.node), overTime.node, atEpoch.node),
      html('section', { class: 'card', 'aria-label': 'Selection' }, range.node, rows.node)),
    slots: [overTime, atEpoch, rows],
    show(state) {
      const column = columnOf(dataset, state);
      const epochs = selectedIfAny(dataset);
      by.show(column);
      where.show(state.where);
      span.show(state.span);
      counts.show(state.counts !== 'linear');
      range.show(state, epochs);
      const axes = [column, state.where, state.span, state.keys, state.zoom, state.counts];
      overTime.load(axes, (signal) => drawHeatMap(state, signal));
      atEpoch.load([axes, state.epoch], (signal) => drawHistogram(state, signal));
      rows.load([column, state.where, state.span, state.epoch, state.min, state.max, state.desc],
        async (signal) => selection(dataset, selected(dataset, state), column, state, signal));
      for (const each of Object.values(brushes)) each.mark();
    },
  };
}

/**
 * The range as text, for exact bounds.
 * @param {() => boolean} isLog Tells the axis, which a zoom is to keep.
 */
function rangeControls(isLog) {
  const min = textField('min', 'From', 'least');
  const max = textField('max', 'To', 'greatest');
  const epoch = textField('epoch', 'In epochs', '200..800');
  const zoom = () => change({ zoom: `${current().min},${current().max}`, keys: isLog() ? 'log' : 'linear' });
  const zoomIn = html('button', { id: 'zoom-in', onclick: zoom }, 'Zoom to range');
  const zoomOut = html('button', { id: 'zoom-out', onclick: () => change({ zoom: '' }) }, 'Zoom out');
  const clear = html('button', { id: 'clear', onclick: () => change({ min: '', max: '' }) }, 'Clear');
  const hint = html('span', { class: 'hint' }, 'Drag across a chart to select a range, or focus it and use Shift and the arrows.');
  return {
    node: html('div', { class: 'controls' }, min.node, max.node, epoch.node, zoomIn, zoomOut, clear, hint),
    /** @param {State} state @param {Epoch[]} epochs */
    show(state, epochs) {
      min.show(state.min);
      max.show(state.max);
      epoch.show(state.epoch || (epochs[0]?.epoch ?? ''));
      clear.hidden = !state.min && !state.max;
      hint.hidden = !clear.hidden;
      zoomIn.hidden = !(parseFloat(state.min) < parseFloat(state.max));
      zoomOut.hidden = !state.zoom;
    },
  };
}
