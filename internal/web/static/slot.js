// A part of the page that loads by itself, and so has its own waiting and error states.

import { html, refill, set } from './dom.js';

/** @typedef {import('./dom.js').Child} Child */

export class Slot {
  #key = '';
  #loading = new AbortController();

  /** @param {import('./dom.js').Attributes} [attributes] */
  constructor(attributes = {}) {
    this.node = html('div', attributes);
    this.node.classList.add('slot');
  }

  /**
   * Shows what make gives, unless that was last done for the same inputs. An earlier load is abandoned.
   * @param {unknown} inputs @param {(signal: AbortSignal) => Promise<Child>} make
   */
  async load(inputs, make) {
    if (JSON.stringify(inputs) === this.#key) return;
    this.stop();
    this.#key = JSON.stringify(inputs);
    const { signal } = (this.#loading = new AbortController());
    set(this.node, { 'aria-busy': true });
    let content;
    try {
      content = await make(signal);
    } catch (error) {
      content = failure(/** @type {Error} */ (error).message);
    }
    if (signal.aborted) return;
    refill(this.node, content);
    set(this.node, { 'aria-busy': false });
  }

  stop() {
    this.#key = '';
    this.#loading.abort();
  }
}

/** @param {string} message @returns {HTMLElement} */
export function failure(message) {
  return html('div', { class: 'failure', role: 'alert' },
    html('span', {}, message),
    html('button', { onclick: () => dispatchEvent(new Event('refresh')) }, 'Try again'));
}

/** @param {string} title @param {...Child} advice @returns {HTMLElement} */
export function empty(title, ...advice) {
  return html('div', { class: 'empty' }, html('strong', {}, title), html('div', {}, advice));
}
