// The report's plots. The data is a compare.charts.

const charts = JSON.parse(byId("charts").textContent);
const key = new ClassKey(byId("classes"), draw);

const scatters = charts.curves.map(({method, caption, scatter: data}) => {
  const holder = element("div", "plot tall");
  byId("scatters").append(element("div", "",
    element("div", "heading", element("h3", "", method), element("span", "note", caption)), holder));
  return {data, scatter: new Scatter(holder, key)};
}).filter(({data}) => data);

function drawCurves(id, description) {
  const series = charts.curves.map((curve, i) => ({name: curve.method, style: markStyle(i), points: curve[id]}));
  showLineLegend(byId(id + "-legend"), series);
  const widths = series.flatMap(({points}) => points.map(([width]) => width));
  return drawLines(byId(id), description, series,
    countingAxis(Math.min(...widths), Math.max(...widths), String, "width"), shareAxis(series));
}

function draw() {
  drawCurves("kept", "Divergence kept by each method, by width");
  drawCurves("plain", "Held-out plain accuracy of each method, by width");
  const plot = drawCurves("accuracy", "Held-out balanced accuracy of each method, by width");
  const [x, y] = [plot.x(charts.choice[0]), plot.y(charts.choice[1])];
  plot.line(aroundCircle((u, v) => [x + 8 * u, y + 8 * v]), {color: "--text"}, 1.5);
  for (const {data, scatter} of scatters) scatter.draw(data);
}

if (scatters.length) key.show(scatters[0].data);
byId("features").append(featureBars(charts.features));
byId("pairs").append(pairBars(charts.pairs));
onRestyle(draw);
draw();
