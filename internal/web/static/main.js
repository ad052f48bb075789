// Starts the page, and shows whichever view the URL names.

import { call } from './api.js';
import { cluster } from './cluster.js';
import { datasetView, leave } from './dataset.js';
import { fill, html, refill } from './dom.js';
import { loadEpochs } from './model.js';
import { sidebar } from './sidebar.js';
import { Slot, empty, failure } from './slot.js';
import { change, current } from './state.js';
import { quoted } from './takeaway.js';
import { tokenForm } from './unlock.js';

/** @typedef {import('./dataset.js').View} View */
/** @typedef {{datasets: import('./sidebar.js').Summary[], target: string[]}} Catalog */

/** @type {View | undefined} */
let page;
let starting = new AbortController();

/** @param {Catalog | Error} catalog Without it the cluster can still be shown, which is when that matters most. @returns {View} */
function whole(catalog) {
  const datasets = catalog instanceof Error ? [] : catalog.datasets;
  const side = sidebar(datasets);
  const main = new Slot();
  const content = html('main', { tabindex: -1 }, main.node);
  /** @type {View | undefined} */
  let view;

  /** @param {string} name @param {boolean} ofCluster @param {AbortSignal} signal */
  async function open(name, ofCluster, signal) {
    leave(view);
    view = undefined;
    if (ofCluster) view = cluster();
    else if (catalog instanceof Error) return failure(catalog.message);
    else if (name) view = datasetView({ name, epochs: await loadEpochs(name, signal), target: catalog.target });
    else return empty('No datasets yet', 'Run ', html('code', {}, ['sluice', 'demo', ...catalog.target].map(quoted).join(' ')), ' or an ingest, and refresh.');
    view.show(current());
    return view.node;
  }

  return {
    node: html('div', { class: 'page' }, html('button', { class: 'skip', onclick: () => content.focus() }, 'Skip the list of datasets'), side.node, content),
    slots: [...side.slots, main, { stop: () => leave(view) }],
    show(state) {
      const ofCluster = state.view === 'cluster';
      if (!state.dataset && !ofCluster && datasets.length) return change({ dataset: datasets[0].name }, true);
      document.title = [ofCluster ? 'Cluster' : state.dataset, 'Sluice'].filter(Boolean).join(' · ');
      side.show(state);
      main.load([state.dataset, ofCluster], (signal) => open(state.dataset, ofCluster, signal));
      if (!ofCluster) view?.show(state);
    },
  };
}

/** @returns {AbortSignal} */
function close() {
  leave(page);
  page = undefined;
  starting.abort();
  return (starting = new AbortController()).signal;
}

async function start() {
  const signal = close();
  document.body.setAttribute('aria-busy', 'true');
  const catalog = await call('datasets', {}, signal).catch((error) => error);
  if (signal.aborted) return;
  page = whole(catalog);
  refill(document.body, page.node);
  page.show(current());
  document.body.removeAttribute('aria-busy');
}

addEventListener('hashchange', () => page?.show(current()));
addEventListener('refresh', start);
addEventListener('locked', (event) => {
  close();
  fill(document.body, tokenForm(/** @type {CustomEvent<string>} */ (event).detail)).removeAttribute('aria-busy');
  document.getElementById('token')?.focus();
});
start();
