// A dataset's heading, and the tabs that choose among its views.

import { call } from './api.js';
import { distribution } from './distribution.js';
import { fill, html, set } from './dom.js';
import { epochs } from './epochs.js';
import { bytes, counted } from './format.js';
import { layout } from './layout.js';
import { sum } from './scale.js';
import { Slot } from './slot.js';
import { linkWith } from './state.js';
import { tagList } from './tags.js';
import { track } from './track.js';

/** @typedef {import('./model.js').Dataset} Dataset */
/**
 * @typedef {object} View It is made once and then shown each new state, so its controls keep the focus.
 * @property {HTMLElement} node
 * @property {{stop: () => void}[]} slots What is to stop loading when the view is left.
 * @property {(state: import('./state.js').State) => void} show
 */

const TABS = [
  { view: '', label: 'Distribution', make: distribution },
  { view: 'track', label: 'Trajectories', make: track },
  { view: 'epochs', label: 'Epochs', make: epochs },
  { view: 'layout', label: 'Layout', make: layout },
];

/** @param {View | undefined} view */
export function leave(view) {
  for (const slot of view?.slots ?? []) slot.stop();
}

/** @param {Dataset} dataset @returns {string} */
function outline({ epochs }) {
  const { key, id, indexes } = epochs[epochs.length - 1];
  return [
    counted(epochs.length, 'epoch'), counted(sum(epochs.map((e) => e.rows)), 'row'), bytes(sum(epochs.map((e) => e.bytes))),
    key ? `key ${key}` : 'no key', id && `id ${id}`, indexes.length && `indexed by ${indexes.join(', ')}`,
  ].filter(Boolean).join(' · ');
}

/** @param {Dataset} dataset @returns {View} */
export function datasetView(dataset) {
  const links = TABS.map(({ label }) => html('a', { id: `tab-${label.toLowerCase()}` }, label));
  const tags = new Slot({ class: 'quiet' });
  const tagged = call('tags', { each: dataset.name }).catch(() => [[]]); // the list of epochs says why there are none
  const body = html('div');
  /** @type {View | undefined} */
  let view;
  let open = -1;
  return {
    node: html('div', {},
      html('header', {}, html('h1', {}, dataset.name), html('p', {}, outline(dataset)), tags.node),
      html('nav', { class: 'tabs', 'aria-label': 'Views' }, links), body),
    slots: [tags, { stop: () => leave(view) }],
    show(state) {
      const tab = Math.max(0, TABS.findIndex(({ view }) => view === state.view));
      links.forEach((link, i) => set(link, { href: linkWith({ view: TABS[i].view }), 'aria-current': i === tab && 'page' }));
      tags.load(state, async () => tagList((await tagged)[0]));
      if (!view || tab !== open) {
        leave(view);
        [view, open] = [TABS[tab].make(dataset), tab];
        fill(body, view.node);
      }
      view.show(state);
    },
  };
}
