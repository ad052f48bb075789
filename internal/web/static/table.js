// Tables and lists of figures.

import { html } from './dom.js';

/** @typedef {import('./dom.js').Child} Child */

/**
 * @param {string} label @param {Child[]} heads @param {Child[][]} rows
 * @param {(column: number) => boolean} [isNumber] @returns {HTMLElement}
 */
export function table(label, heads, rows, isNumber = () => false) {
  const kind = (/** @type {number} */ column) => isNumber(column) && 'number';
  return html('div', { class: 'table', tabindex: 0, role: 'region', 'aria-label': label },
    html('table', {},
      html('thead', {}, html('tr', {}, heads.map((head, i) => html('th', { scope: 'col', class: kind(i) }, head)))),
      html('tbody', {}, rows.map((row) => html('tr', {}, row.map((cell, i) => html('td', { class: kind(i) }, cell)))))));
}

/**
 * @param {import('./api.js').Table} result
 * @param {(text: string, column: string) => Child} [show] @returns {HTMLElement}
 */
export function resultTable({ columns, rows }, show = (text) => text) {
  return table('First rows',
    columns.map((column) => [html('bdi', {}, column.name), html('small', {}, column.type)]),
    rows.map((row) => row.map((text, i) => (text === null ? html('i', {}, 'null') : show(text, columns[i].name)))),
    (i) => columns[i].type !== 'string');
}

/** @param {...[string, string, string?]} entries Each is a name, a value and a remark. @returns {HTMLElement} */
export function figures(...entries) {
  return html('dl', { class: 'figures' }, entries.map(([name, value, remark]) =>
    html('div', {}, html('dt', {}, name), html('dd', {}, html('b', {}, value), remark && html('small', {}, remark)))));
}
