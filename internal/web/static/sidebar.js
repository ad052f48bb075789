// The list of datasets, and the search for them and their epochs by tag.

import { call, setToken, token } from './api.js';
import { html, set } from './dom.js';
import { bytes, counted } from './format.js';
import { Slot, empty } from './slot.js';
import { change, linkTo } from './state.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {import('./state.js').State} State */
/** @typedef {{name: string, epochs: number, rows: number, bytes: number}} Summary */

/** @param {Summary[]} datasets @returns {import('./dataset.js').View} */
export function sidebar(datasets) {
  const input = html('input', { id: 'search', type: 'search', placeholder: 'Name, or tag=value*', 'aria-label': 'Search by name or tag', spellcheck: 'false', autocomplete: 'off' });
  input.addEventListener('input', () => change({ search: input.value }, true));
  const list = new Slot({ id: 'results' });
  const cluster = html('a', { id: 'cluster', href: linkTo({ view: 'cluster' }) }, 'Cluster');
  const refresh = () => dispatchEvent(new Event('refresh'));
  const signOut = () => {
    setToken('');
    refresh();
  };
  return {
    node: html('aside', {},
      html('div', { class: 'brand' },
        html('img', { src: 'ui/icon.svg', alt: '', width: 22, height: 22 }), html('b', {}, 'Sluice'), cluster,
        html('button', { id: 'refresh', title: 'Look for new epochs', 'aria-label': 'Refresh', onclick: refresh }, '↻')),
      input, html('nav', { 'aria-label': 'Datasets' }, list.node),
      token() && html('button', { id: 'sign-out', onclick: signOut }, 'Forget the token')),
    slots: [list],
    show(state) {
      if (input.value !== state.search) input.value = state.search;
      set(cluster, { 'aria-current': state.view === 'cluster' && 'page' });
      list.load([state.search, state.dataset, state.view === 'cluster'],
        async (signal) => (state.search.includes('=') ? byTag(datasets, state, signal) : byName(datasets, state)));
    },
  };
}

/** @param {Summary} d @param {State} state @returns {HTMLElement} */
function entry(d, state) {
  const open = d.name === state.dataset && state.view !== 'cluster';
  return html('a', { id: `dataset-${d.name}`, class: 'entry', href: linkTo({ dataset: d.name, search: state.search }), 'aria-current': open && 'page' },
    html('b', {}, d.name), html('small', {}, `${counted(d.epochs, 'epoch')} · ${bytes(d.bytes)}`));
}

/** @param {Summary[]} datasets @param {State} state @returns {Child} */
function byName(datasets, state) {
  const found = datasets.filter((d) => d.name.toLowerCase().includes(state.search.trim().toLowerCase()));
  if (found.length || !state.search) return found.map((d) => entry(d, state));
  return empty('No dataset has that name', 'To search tags, type NAME=VALUE. A * at either end stands for any text.');
}

/** @param {Summary[]} datasets @param {State} state @param {AbortSignal} signal @returns {Promise<Child>} */
async function byTag(datasets, state, signal) {
  // Names and values may have spaces, so only " & " parts two patterns.
  /** @type {{objects: string[], more: boolean}} */
  const { objects, more } = await call('search', { pattern: state.search.split(' & ') }, signal);
  if (!objects.length) return empty('Nothing has that tag', 'Case matters. A * at either end stands for any text, and & joins patterns.');
  const named = new Map(datasets.map((d) => [d.name, d]));
  objects.sort(new Intl.Collator('en', { numeric: true }).compare);
  return [
    html('p', { class: 'hint' }, `${more ? 'The first ' : ''}${counted(objects.length, 'object')}`),
    objects.map((object) => {
      const [, name, epoch] = /^(.*?)(?:\/epoch=(\d+))?$/s.exec(object) ?? [];
      const d = named.get(name);
      if (!d) return html('div', { class: 'entry' }, html('bdi', {}, object));
      if (!epoch) return entry(d, state);
      return html('a', { id: `object-${object}`, class: 'entry', href: linkTo({ dataset: name, epoch, search: state.search }) },
        html('span', {}, html('b', {}, name), ` epoch ${epoch}`));
    }),
  ];
}
