// Numbers for people.

/** @param {number} n @returns {string} */
export function commas(n) {
  return n.toLocaleString('en-US');
}

/**
 * "1 row" or "2,048 rows".
 * @param {number} n @param {string} noun @returns {string}
 */
export function counted(n, noun) {
  return `${commas(n)} ${noun}${n === 1 ? '' : 's'}`;
}

/** @param {number} n @returns {string} */
export function bytes(n) {
  const power = Math.max(0, Math.floor(Math.log10(n * 1.00005) / 3));
  return power === 0 ? `${n} B` : `${(n / 1000 ** power).toFixed(1)} ${'kMGTPE'[power - 1]}B`;
}

/** @param {number} part @param {number} whole @returns {string} */
export function percent(part, whole) {
  const share = whole ? 100 * part / whole : 0;
  return share > 99.9 && part < whole ? '>99.9 %' : `${short(share, 3)} %`;
}

/** @param {number} value @param {number} [digits] @returns {string} */
export function short(value, digits = 4) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-3 || size >= 1e6) ? rounded.toExponential().replace('e+', 'e') : String(rounded);
}

/**
 * Labels with as few digits as tell some values apart.
 * @param {number[]} values @returns {string[]}
 */
export function distinct(values) {
  for (let digits = 4; ; digits++) {
    const labels = values.map((value) => short(value, digits));
    if (digits === 17 || new Set(labels).size === new Set(values).size) return labels;
  }
}
