// Controls that each show and change one part of the state.

import { html, set } from './dom.js';
import { change } from './state.js';

/** @typedef {keyof import('./state.js').State} Name */
/** @typedef {Partial<import('./state.js').State>} Changes */

/** @param {string} label @param {HTMLElement} control @returns {HTMLElement} */
function labelled(label, control) {
  return html('label', { class: `control control-${control.id}` }, html('span', {}, label), control);
}

/**
 * A line of text, which takes effect on Enter or on leaving it.
 * @param {Name} name @param {string} label @param {string} placeholder
 */
export function textField(name, label, placeholder) {
  const input = html('input', { id: name, placeholder, spellcheck: 'false', autocomplete: 'off' });
  let shown = '';
  input.addEventListener('change', () => change({ [name]: (shown = input.value.trim()) }));
  return {
    node: labelled(label, input),
    /**
     * Leaves alone what is being typed, unless the value has changed.
     * @param {string} value
     */
    show(value) {
      if (value !== shown) input.value = shown = value;
    },
  };
}

/** @param {Name} name @param {string} label @param {string[]} choices @param {Changes} [resets] What a new choice makes meaningless. */
export function menu(name, label, choices, resets = {}) {
  const select = html('select', { id: name }, choices.map((choice) => html('option', { value: choice }, choice)));
  select.addEventListener('change', () => change({ ...resets, [name]: select.value }));
  return { node: labelled(label, select), show: (/** @type {string} */ value) => void (select.value = value) };
}

/** @param {Name} name @param {string} label @param {Changes} [resets] */
export function axisSwitch(name, label, resets = {}) {
  const buttons = ['linear', 'log'].map((value) =>
    html('button', { id: `${name}-${value}`, value, onclick: () => change({ ...resets, [name]: value }) }, value));
  return {
    node: html('div', { class: 'control', role: 'group', 'aria-label': label }, html('span', {}, label), html('div', { class: 'switch' }, buttons)),
    /** @param {boolean} log */
    show(log) {
      for (const button of buttons) set(button, { 'aria-pressed': String(log === (button.value === 'log')) });
    },
  };
}
