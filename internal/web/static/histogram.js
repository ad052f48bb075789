// The distribution in the selected epochs, with the first epoch's for comparison.

import { leftAxis } from './chart.js';
import { html, svg } from './dom.js';
import { counted } from './format.js';
import { nameOf } from './model.js';
import { Scale } from './scale.js';

/**
 * @param {import('./survey.js').Survey} survey @param {import('./model.js').Epoch[]} selected
 * @param {number[]} counts @param {number} undrawn The rows that are in no bin. @param {boolean} log
 * @returns {import('./brush.js').Picture}
 */
export function histogram(survey, selected, counts, undrawn, log) {
  const { edges, epochs: [first] } = survey;
  const earlier = selected.length === 1 && selected[0] !== first ? survey.counts[0] : [];
  const most = Math.max(1, ...counts, ...earlier);
  return {
    id: 'histogram',
    label: `${survey.column} in ${nameOf(selected)}`,
    height: 150,
    rows: [],
    legend: [
      undrawn > 0 && html('span', {}, `${counted(undrawn, 'row')} off the axis, NaN or null`),
      earlier.length > 0 && [html('i', { class: 'swatch earlier' }), `epoch ${first.epoch}`],
    ],
    describe: (bin) => counted(counts[bin], 'row'),
    draw(box, x) {
      const y = new Scale(log ? 0.5 : 0, most * (log ? 1.5 : 1.05), box.bottom, box.top, log);
      const steps = (/** @type {number[]} */ heights) =>
        `M${box.left} ${box.bottom}${heights.map((count, bin) => `V${y.pixel(count)}H${x.pixel(edges[bin + 1])}`).join('')}V${box.bottom}`;
      return [
        leftAxis(box, y, 'rows', true),
        svg('path', { class: 'bars', d: steps(counts) }),
        earlier.length > 0 && svg('path', { class: 'earlier', d: steps(earlier) }),
      ];
    },
  };
}
