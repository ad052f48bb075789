// What is shown lives in the URL's fragment, so every view can be shared and the server never sees it.

/**
 * @typedef {object} State All are text, and empty by default.
 * @property {string} dataset
 * @property {string} view
 * @property {string} search
 * @property {string} span The epochs that are drawn, or tracked through.
 * @property {string} epoch The epochs that are selected.
 * @property {string} min
 * @property {string} max
 * @property {string} by
 * @property {string} where
 * @property {string} desc
 * @property {string} keys The key's axis: "linear" or "log".
 * @property {string} counts The counts' axis, likewise.
 * @property {string} zoom The ends of the key's axis, with a comma between.
 * @property {string} ids
 * @property {string} x The column across, in trajectories.
 * @property {string} y
 * @property {string} values The axis of y.
 * @property {string} page
 */

const NAMES = 'dataset view search span epoch min max by where desc keys counts zoom ids x y values page'.split(' ');

/** @returns {State} */
export function current() {
  const given = new URLSearchParams(location.hash.slice(1));
  // A link must not bring control characters into a command that is pasted into a terminal.
  const entries = NAMES.map((name) => [name, (given.get(name) ?? '').replace(/\p{Cc}/gu, ' ')]);
  return /** @type {State} */ (Object.fromEntries(entries));
}

/**
 * A link to just this state.
 * @param {Partial<State>} state @returns {string}
 */
export function linkTo(state) {
  return '#' + new URLSearchParams(Object.entries(state).filter(([, value]) => value));
}

/**
 * A link to the present state with some changes.
 * @param {Partial<State>} changes @returns {string}
 */
export function linkWith(changes) {
  return linkTo({ ...current(), ...changes });
}

/** @param {Partial<State>} changes @param {boolean} [replace] Leave no step for the Back button. */
export function change(changes, replace = false) {
  history[replace ? 'replaceState' : 'pushState'](null, '', linkWith(changes));
  dispatchEvent(new Event('hashchange'));
}
