// The distribution over epochs: a row for each, coloured by count.

import { leftLabel, leftTitle, rectangle } from './chart.js';
import { svg } from './dom.js';
import { commas, counted } from './format.js';
import { Scale, clamp, extent } from './scale.js';

/** Lightness rises steadily, so the order survives grey print and colour blindness. */
const RAMP = [[52, 32, 102], [46, 92, 150], [30, 146, 148], [98, 196, 108], [248, 226, 70]];
const SHADES = 48;

/** @param {number} shade @returns {string} */
function colour(shade) {
  const place = shade / (SHADES - 1) * (RAMP.length - 1);
  const i = Math.min(Math.floor(place), RAMP.length - 2);
  return `rgb(${RAMP[i].map((from, channel) => Math.round(from + (RAMP[i + 1][channel] - from) * (place - i)))})`;
}

/** @param {import('./survey.js').Survey} survey @param {boolean} log @returns {import('./brush.js').Picture} */
export function heatMap({ column, edges, epochs, all, counts }, log) {
  const most = Math.max(2, extent(counts.flat())[1]);
  const shades = new Scale(1, most, 0, SHADES - 1, log);
  const height = clamp(epochs.length * 26, 52, 200);
  const rowHeight = height / epochs.length;
  const labelEvery = Math.ceil(20 / rowHeight);
  const ramp = Array.from({ length: SHADES }, (_, shade) => svg('rect', { x: shade * 2, width: 2, height: 9, fill: colour(shade) }));
  return {
    id: 'heatmap',
    label: `${column} over ${epochs.length < all.length ? `${epochs.length} of ` : ''}${counted(all.length, 'epoch')}`,
    height,
    rows: epochs,
    legend: ['1', svg('svg', { width: SHADES * 2, height: 9, class: 'cells', 'aria-hidden': true }, ramp), `${commas(most)} rows`],
    describe: (bin, row) => `${counted(counts[row][bin], 'row')} in epoch ${epochs[row].epoch}`,
    draw(box, x) {
      // One path for each shade is far quicker than an element for each cell.
      const paths = Array(SHADES).fill('');
      counts.forEach((row, r) => row.forEach((count, bin) => {
        const [left, right] = [x.pixel(edges[bin]), x.pixel(edges[bin + 1])];
        if (count) paths[Math.round(shades.pixel(count))] += `M${left} ${box.top + r * rowHeight}H${right}v${rowHeight}H${left}z`;
      }));
      return [
        rectangle(box, { class: 'ground' }),
        paths.map((d, shade) => d && svg('path', { d, fill: colour(shade), class: 'cells' })),
        epochs.map((e, r) => r % labelEvery === 0 && leftLabel(box, box.top + (r + 0.5) * rowHeight, e.epoch)),
        leftTitle(box, 'epoch'),
      ];
    },
  };
}
