// Maps values to pixels and back.

export class Scale {
  /** @param {number} low @param {number} high @param {number} from The pixel of low. @param {number} to @param {boolean} [log] */
  constructor(low, high, from, to, log = false) {
    const ends = widened(low, high, log);
    this.low = ends[0];
    this.high = ends[1];
    this.from = from;
    this.to = to;
    this.log = log;
  }

  /**
   * Halves keep the difference of any two floats finite.
   * @param {number} value
   */
  #flat(value) {
    return this.log ? Math.log10(Math.max(value, 0)) : value / 2;
  }

  /**
   * A value beyond an end gets the pixel of that end.
   * @param {number} value @returns {number}
   */
  pixel(value) {
    const low = this.#flat(this.low);
    const share = (this.#flat(value) - low) / (this.#flat(this.high) - low) || 0;
    return this.from + (this.to - this.from) * clamp(share, 0, 1);
  }

  /** @param {number} pixel @returns {number} */
  value(pixel) {
    const share = (pixel - this.from) / (this.to - this.from);
    const flat = this.#flat(this.low) * (1 - share) + this.#flat(this.high) * share;
    return this.log ? 10 ** flat : flat * 2;
  }

  /**
   * The value with the fewest digits within half a pixel.
   * @param {number} pixel @returns {number}
   */
  round(pixel) {
    const value = this.value(pixel);
    const slack = Math.abs(this.value(pixel + 0.5) - value);
    if (Math.abs(value) <= slack) return 0;
    for (let digits = 1; digits < 17; digits++) {
      const rounded = Number(value.toPrecision(digits));
      if (Math.abs(rounded - value) <= slack) return rounded;
    }
    return value;
  }

  /**
   * Round values, at least some pixels apart.
   * @param {number} gap @returns {number[]}
   */
  ticks(gap) {
    const most = Math.max(2, Math.floor(Math.abs(this.to - this.from) / gap));
    const within = (/** @type {number} */ value) => value >= this.low && value <= this.high;
    const decades = Math.log10(this.high) - Math.log10(this.low);
    if (this.log && decades >= 1) {
      const factors = decades * 3 <= most ? [1, 2, 5] : [1];
      const powers = multiples(Math.ceil(decades / most), Math.floor(Math.log10(this.low)), Math.log10(this.high));
      return powers.flatMap((power) => factors.map((factor) => Number(`${factor}e${power}`))).filter(within);
    }
    const least = this.high / most - this.low / most;
    const unit = 10 ** Math.floor(Math.log10(least));
    return multiples(unit * ([1, 2, 5].find((factor) => unit * factor >= least) ?? 10), this.low, this.high);
  }
}

/** @param {number} step @param {number} low @param {number} high @returns {number[]} */
function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  const length = clamp(Math.floor(high / step) - first + 1 || 0, 0, 100);
  return Array.from({ length }, (_, i) => (first + i) * step + 0); // adding 0 turns -0 into 0
}

/**
 * Gives a single value room on both sides.
 * @param {number} low @param {number} high @param {boolean} log @returns {number[]}
 */
export function widened(low, high, log) {
  if (low < high) return [low, high];
  const room = log ? low / 2 : Math.abs(low) / 10 || 1;
  return [low - room, Math.min(high + room, Number.MAX_VALUE)];
}

/**
 * The least and greatest of any number of values.
 * @param {number[]} values @returns {number[]}
 */
export function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
}

/** @param {number[]} values @returns {number} */
export function sum(values) {
  return values.reduce((a, b) => a + b, 0);
}

/** @param {number} value @param {number} low @param {number} high @returns {number} */
export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}
