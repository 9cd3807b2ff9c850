// The report's trends, which come packed as bytes.

export class Series {
  constructor({ curves, curveNames, states, stateNames, ...times }) {
    Object.assign(this, { curveNames, stateNames, times, count: times.start.length });
    this.curves = new Float32Array(bytesOf(curves).buffer);
    this.states = bytesOf(states);
  }

  /** As the live page's API gives them. */
  bins({ index }) {
    const bins = { ...this.times, status: this.#row(this.states, index).map(this.#stateName) };
    this.curveNames.forEach((name, curve) => {
      bins[name] = this.#row(this.curves, index * this.curveNames.length + curve);
    });
    return bins;
  }

  #stateName = (code) => this.stateNames[code];

  #row(values, row) {
    return Array.from(values.subarray(row * this.count, (row + 1) * this.count));
  }
}

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}
