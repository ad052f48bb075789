// Tags, each a link to the search for it.

import { html } from './dom.js';
import { linkWith } from './state.js';

/** @typedef {{name: string, value: string, pattern: string}} Tag */

const MOST_SHOWN = 8;

/** @param {Tag[]} tags @returns {import('./dom.js').Child} */
export function tagList(tags) {
  const chips = tags.map(({ name, value, pattern }) =>
    html('a', { class: 'tag', href: linkWith({ search: pattern }), title: `${name}=${value}` }, html('bdi', {}, name), '=', html('bdi', {}, value)));
  const rest = chips.splice(MOST_SHOWN);
  return html('div', { class: 'tags' }, chips, rest.length > 0 && html('details', {}, html('summary', {}, `${rest.length} more`), rest));
}
