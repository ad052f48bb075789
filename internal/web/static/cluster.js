// The view of the daemons, and of whether each epoch and table has all its copies.

import { call } from './api.js';
import { html } from './dom.js';
import { commas, counted } from './format.js';
import { loadEpochs } from './model.js';
import { Slot, empty } from './slot.js';
import { linkTo } from './state.js';
import { table } from './table.js';

/** @typedef {import('./dom.js').Child} Child */
/** @typedef {{role: string, addr: string, state: string, volume?: string, zone?: string, leader?: boolean, term?: number, full?: boolean}} Member */
/** @typedef {{epoch: string, copies: import('./api.js').ShardCopies[] | null, problem: string}} Health */

const EPOCHS_AT_ONCE = 128;
const MOST_NAMED = 5;
const SOUND = 'All copies are on live stores';

/** @returns {import('./dataset.js').View} */
export function cluster() {
  const [members, replicas, tables] = ['members', 'replicas', 'tables'].map((id) => new Slot({ id }));
  return {
    node: html('div', {},
      html('header', {}, html('h1', {}, 'Cluster')),
      html('section', { class: 'card' }, members.node),
      html('section', { class: 'card' }, html('div', { class: 'heading' }, html('h2', {}, 'Replicas')), replicas.node, tables.node)),
    slots: [members, replicas, tables],
    show() {
      members.load(null, async (signal) => memberTable(await call('status', {}, signal)));
      replicas.load(null, replicaTable);
      tables.load(null, async (signal) => tableHealth(await call('tables', {}, signal)));
    },
  };
}

/** @param {string} kind @param {string} text @returns {HTMLElement} */
function badge(kind, text) {
  return html('span', { class: `state ${kind}` }, text);
}

/** @param {{ready: boolean, missing: string[], members: Member[]}} status @returns {Child} */
function memberTable({ ready, missing, members }) {
  const dead = members.filter((m) => m.state !== 'alive').length;
  const notes = (/** @type {Member} */ m) =>
    [m.leader && (m.term ? `leads in term ${m.term}` : 'leads'), m.zone && `zone ${m.zone}`, m.full && 'full'].filter(Boolean).join(', ');
  return [
    html('div', { class: 'heading' },
      html('h2', {}, 'Members'),
      ready ? badge('good', 'Ready for ingests') : badge('bad', `Not ready: ${missing.join('; ')}`),
      dead > 0 && badge('bad', `${dead} dead`)),
    members.every((m) => m.addr === 'embedded')
      ? empty('No daemons', 'This page reads a data directory by itself.')
      : table('Members', ['Role', 'Address', 'State', 'Volume', 'Notes'],
        members.map((m) => [m.role, m.addr, badge(m.state === 'alive' ? 'good' : 'bad', m.state), m.volume, notes(m)])),
  ];
}

/** @param {AbortSignal} signal @returns {Promise<Child>} */
async function replicaTable(signal) {
  const { datasets } = await call('datasets', {}, signal);
  const rows = [];
  for (const { name } of datasets) rows.push(replicaRow(name, await checkCopies(name, signal)));
  if (!rows.length) return empty('No datasets yet');
  return table('Replicas', ['Dataset', 'Epochs', 'Fewest live copies', 'Health'], rows, (column) => column === 1 || column === 2);
}

/** @param {string} dataset @param {AbortSignal} signal @returns {Promise<Health[]>} */
async function checkCopies(dataset, signal) {
  const epochs = (await loadEpochs(dataset, signal)).map((e) => e.epoch);
  const all = [];
  while (all.length < epochs.length) {
    all.push(...await call('copies', { dataset, each: epochs.slice(all.length, all.length + EPOCHS_AT_ONCE) }, signal));
  }
  return all.map((health, i) => ({ ...health, epoch: epochs[i] }));
}

/** @param {string} dataset @param {Health[]} epochs @returns {Child[]} */
function replicaRow(dataset, epochs) {
  const lost = epochs.filter((e) => e.problem);
  const lacking = epochs.filter((e) => e.copies?.some((c) => c.absent.length));
  const fewest = epochs.flatMap((e) => e.copies ?? []).reduce((n, c) => Math.min(n, c.volumes.length - c.absent.length), lost.length ? 0 : Infinity);
  const report = (/** @type {Health[]} */ some, /** @type {string} */ kind, /** @type {string} */ what) => some.length > 0 && html('div', { class: 'wrap' },
    badge(kind, `${counted(some.length, 'epoch')} ${what}:`),
    some.slice(0, MOST_NAMED).map(({ epoch }, i) => [i > 0 && ', ', html('a', { href: linkTo({ dataset, view: 'layout', epoch }) }, epoch)]),
    some.length > MOST_NAMED && ', …', some[0].problem && html('p', { class: 'hint' }, some[0].problem));
  return [
    html('a', { href: linkTo({ dataset }) }, dataset), commas(epochs.length), Number.isFinite(fewest) ? String(fewest) : '',
    lost.length + lacking.length ? [report(lost, 'bad', 'with unreadable rows'), report(lacking, 'warn', 'short of a copy')] : badge('good', SOUND),
  ];
}

/** @param {{name: string, regions: number, replicas: number, wanted_replicas: number}[]} tables @returns {Child} */
function tableHealth(tables) {
  const rows = tables.map(({ name, regions, replicas, wanted_replicas: wanted }) => [
    name, commas(regions), String(replicas),
    replicas >= wanted ? badge('good', SOUND) : replicas ? badge('warn', `Should have ${wanted}`) : badge('bad', 'Some keys are unreadable'),
  ]);
  return rows.length > 0 && table('Tables', ['Table', 'Regions', 'Fewest live copies', 'Health'], rows, (column) => column === 1 || column === 2);
}
