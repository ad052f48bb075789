// Gives a result as a file, or as the command that writes the same file.

import { formOf } from './api.js';
import { fill, html } from './dom.js';

/** @typedef {Record<string, string>} Flags */

const FORMATS = ['csv', 'parquet', 'arrow', 'npy', 'jsonl'];
let format = FORMATS[0];

/** @param {string} word @returns {string} The word as a POSIX shell must be given it. */
export function quoted(word) {
  return /^[\w./:,+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** @param {import('./model.js').Dataset} dataset @param {string} verb @param {Flags} flags @returns {string} */
function command(dataset, verb, flags) {
  const given = Object.entries(flags).filter(([, value]) => value);
  const words = given.flatMap(([name, value]) => (name === 'desc' ? ['--desc'] : [`--${name}`, value]));
  const line = ['sluice', verb, dataset.name, ...words, '--output', format, ...dataset.target].map(quoted).join(' ');
  return ['csv', 'jsonl'].includes(format) ? line : `${line} > ${dataset.name}.${format}`;
}

/**
 * A browser would break a line inside a flag.
 * @param {string} line @returns {import('./dom.js').Child}
 */
function unbroken(line) {
  return line.split(/(--\w[\w-]*)/).map((part, i) => (i % 2 ? html('span', {}, part) : part));
}

/**
 * Posts a form, since the browser then streams the answer to disk and the token stays out of the URL.
 * @param {import('./api.js').Fields} fields @param {(reason: string) => void} refused
 */
function download(fields, refused) {
  // The frame stays, since removing it would end a download that has yet to begin.
  const frame = html('iframe', { name: `download-${window.length}`, hidden: true });
  const form = html('form', { method: 'post', action: 'ui/api/download', target: frame.name, hidden: true },
    formOf(fields).map(([name, value]) => html('input', { type: 'hidden', name, value })));
  document.documentElement.append(frame, form);
  // A file does not load in the frame, but a refusal does.
  frame.addEventListener('load', () => {
    if (frame.contentDocument?.URL === 'about:blank') return;
    refused(frame.contentDocument?.body.textContent?.trim() || 'the server does not answer');
  });
  form.submit();
  form.remove();
}

/** @param {HTMLElement} code @returns {Promise<boolean>} */
async function copy(code) {
  try {
    await navigator.clipboard.writeText(code.textContent ?? '');
    return true;
  } catch {
    // Only localhost and HTTPS have the clipboard.
    getSelection()?.selectAllChildren(code);
    return document.execCommand('copy');
  }
}

/** @param {import('./model.js').Dataset} dataset @param {string} verb @param {Flags} flags @returns {HTMLElement} */
export function takeAway(dataset, verb, flags) {
  const code = html('code', { id: 'command' }, unbroken(command(dataset, verb, flags)));
  const notice = html('output', { id: 'notice' });
  const say = (/** @type {string} */ text, kind = '') => void fill(notice, html('span', { class: kind }, text));
  const formats = html('select', { id: 'format', 'aria-label': 'Format' }, FORMATS.map((name) => html('option', { selected: name === format }, name)));
  formats.addEventListener('change', () => {
    format = formats.value;
    fill(code, unbroken(command(dataset, verb, flags)));
  });
  const save = () => {
    say('');
    download({ dataset: dataset.name, ...flags, output: format }, (reason) => say(`Not downloaded: ${reason}`, 'bad'));
  };
  return html('div', { class: 'takeaway' },
    html('div', { class: 'buttons' },
      notice, formats,
      html('button', { id: 'download', class: 'primary', onclick: save }, 'Download'),
      html('button', { id: 'copy', onclick: async () => say(await copy(code) ? 'Copied' : 'Press Ctrl+C to copy') }, 'Copy command')),
    code);
}
