// The view that lists a dataset's epochs.

import { call } from './api.js';
import { html } from './dom.js';
import { bytes, commas } from './format.js';
import { clamp } from './scale.js';
import { Slot } from './slot.js';
import { linkWith } from './state.js';
import { table } from './table.js';
import { tagList } from './tags.js';

/** @typedef {import('./tags.js').Tag} Tag */

const PAGE = 50;

/** @param {Tag[]} tags @param {Tag} tag @returns {boolean} */
function includes(tags, tag) {
  return tags.some((other) => other.pattern === tag.pattern);
}

/** @param {import('./model.js').Dataset} dataset @returns {import('./dataset.js').View} */
export function epochs(dataset) {
  const slot = new Slot();
  const pages = Math.ceil(dataset.epochs.length / PAGE);
  return {
    node: html('section', { class: 'card' }, slot.node),
    slots: [slot],
    show: (state) => slot.load(state, async (signal) => {
      const page = clamp(parseInt(state.page) || 1, 1, pages);
      const shown = dataset.epochs.slice((page - 1) * PAGE, page * PAGE);
      let problem = '';
      /** @type {Tag[][]} */
      const tags = await call('tags', { each: shown.map((e) => `${dataset.name}/epoch=${e.epoch}`) }, signal).catch((error) => {
        problem = error.message;
        return shown.map(() => []);
      });
      const shared = tags[0].filter((tag) => tags.length > 1 && tags.every((own) => includes(own, tag)));
      const turn = (/** @type {string} */ id, /** @type {number} */ to) =>
        html('a', { id, href: linkWith({ page: String(clamp(to, 1, pages)) }) }, id);
      return [
        problem && html('p', { class: 'warn', role: 'alert' }, `The tags cannot be read: ${problem}`),
        pages > 1 && html('nav', { class: 'heading', 'aria-label': 'Pages' },
          html('h2', {}, `Page ${page} of ${pages}`), turn('first', 1), turn('previous', page - 1), turn('next', page + 1), turn('last', pages)),
        shared.length > 0 && html('div', { class: 'heading' }, html('span', { class: 'hint' }, 'All of these have'), tagList(shared)),
        table('Epochs', ['Epoch', 'Rows', 'Size', 'Least key', 'Greatest key', 'Without a key', 'Key', 'Columns', 'Tags'], shown.map((e, i) => [
          html('a', { href: linkWith({ view: '', epoch: e.epoch }) }, e.epoch),
          commas(e.rows), bytes(e.bytes), e.min, e.max, e.key && commas(e.keyless_rows), e.key,
          html('span', { title: e.columns.map((c) => `${c.name}:${c.type}`).join(', ') }, String(e.columns.length)),
          tagList(tags[i].filter((tag) => !includes(shared, tag))),
        ]), (column) => column < 6),
      ];
    }),
  };
}
