// Line charts. A series has a name, a style and points [x, y].

function drawLines(holder, description, series, xAxis, yAxis) {
  const plot = new Plot(holder, description, xAxis, yAxis);
  for (const {points, style} of [...series].reverse()) { // the first ends on top
    const pixels = points.map(([x, y]) => [plot.x(x), plot.y(y)]);
    plot.line(pixels, style, 2);
    // Marks would hide a long line, and a single point would not show without one.
    const marked = style.shape && pixels.length <= 40 ? pixels : pixels.slice(-1);
    for (const [x, y] of marked) plot.mark(x, y, {shape: shapes[0], ...style}, style.shape ? 3.6 : 2.5);
  }
  return plot;
}

function showLineLegend(holder, series) {
  holder.replaceChildren(...series.map(({name, style}) => element("span", "", swatch({dashes: [], ...style}), name)));
}

const yValues = series => series.flatMap(({points}) => points.map(([, y]) => y));

// shareAxis spans the series' shares in whole tenths, so that noise does not look like a change.
function shareAxis(series) {
  const values = yValues(series);
  const high = Math.min(Math.ceil(10 * Math.max(...values) + 0.1), 10);
  const low = Math.max(Math.min(Math.floor(10 * Math.min(...values) - 0.1), high - 2), 0);
  return {range: [low / 10, high / 10], format: wholePercent};
}

// countingAxis spans the whole numbers from first to last.
function countingAxis(first, last, format, title) {
  const margin = Math.max(0.02 * (last - first), 0.2);
  return {range: [first - margin, last + margin], step: 1, format, title};
}
