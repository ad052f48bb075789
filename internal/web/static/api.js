// Calls to the server, and the token that goes with them.

/** @typedef {Record<string, string | number | string[]>} Fields Empty ones are left out. */
/** @typedef {{name: string, type: string, nullable: boolean}} Column */
/** @typedef {{runs: number, runs_read: number, bytes_read: number, unindexed_epochs: number}} Stats */
/** @typedef {{columns: Column[], rows: (string | null)[][], count: number, stats: Stats, absent: string[]}} Table */
/** @typedef {{edges: number[] | null, counts: number[] | null, below: number, above: number}} Histogram */
/** @typedef {{volumes: string[], absent: string[]}} ShardCopies */

const TOKEN = 'sluice-token';

/** @returns {string} */
export function token() {
  return sessionStorage.getItem(TOKEN) ?? '';
}

/**
 * Keeps a token for as long as the tab is open.
 * @param {string} text
 */
export function setToken(text) {
  sessionStorage.setItem(TOKEN, text);
}

/** @param {Fields} fields @returns {string[][]} The names and values of a form, with the token. */
export function formOf(fields) {
  return Object.entries({ ...fields, token: token() })
    .flatMap(([name, values]) => [values].flat().map((value) => [name, String(value)]))
    .filter(([, value]) => value !== '');
}

/**
 * Fails with the server's own words. If a token is wanted, the window also gets the event "locked".
 * @param {string} name @param {Fields} fields @param {AbortSignal} [signal] @returns {Promise<any>}
 */
export async function call(name, fields, signal) {
  let response;
  try {
    response = await fetch(`ui/api/${name}`, { method: 'POST', body: new URLSearchParams(formOf(fields)), signal });
  } catch (error) {
    throw signal?.aborted ? error : new Error('The server does not answer. Is it still running?');
  }
  if (response.ok) return response.json();
  const message = (await response.text()).trim();
  if (response.status === 401) dispatchEvent(new CustomEvent('locked', { detail: message }));
  throw new Error(message || response.statusText);
}
