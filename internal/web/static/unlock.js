// Asks for a token.

import { setToken, token } from './api.js';
import { html } from './dom.js';

/** @param {string} reason Why the last one was refused. @returns {HTMLElement} */
export function tokenForm(reason) {
  const input = html('input', { id: 'token', type: 'password', required: true, autocomplete: 'off', 'aria-label': 'Token' });
  const submit = (/** @type {Event} */ event) => {
    event.preventDefault();
    setToken(input.value.trim());
    dispatchEvent(new Event('refresh'));
  };
  return html('form', { class: 'card unlock', method: 'post', onsubmit: submit },
    html('h1', {}, 'This data needs a token'),
    html('p', { class: 'hint' }, 'A read-only one will do. It is kept only until this tab is closed.'),
    html('div', { class: 'controls' }, input, html('button', { class: 'primary' }, 'Open')),
    token() && html('p', { class: 'bad', role: 'alert' }, `Refused: ${reason}`));
}
