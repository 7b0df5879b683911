// The live page: fetches the monitor's state each second and shows it.

// A fit this far below the expected one is flagged.
const wideGap = 0.15;

let state = null;
let connected = true;
let lastRequest = 0;
const shown = new Map();
const key = new ClassKey(byId("classes"), show);
const scatter = new Scatter(byId("scatter"), key);

// fill rebuilds an element only when its data changes, so that its text can be selected.
function fill(id, data, build) {
  const content = JSON.stringify(data);
  if (shown.get(id) === content) return;
  shown.set(id, content);
  byId(id).replaceChildren(...[build(data)].flat());
}

function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([length]) => seconds >= 2 * length) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

const plural = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const fitsBadly = () => state.fit && state.fit.expected - state.fit.accuracy > wideGap;

function showStatus() {
  const [text, healthy] = !connected ? ["Disconnected", false]
    : state.blockers.length ? ["Not ready", false]
    : state.model ? ["Running", true] : ["Learning", true];
  fill("status", text, () => (healthy ? "● " : "▲ ") + text);
  byId("status").classList.toggle("warn", !healthy);
  const notices = !connected ? ["The stage does not answer. These are the last figures that it sent."] : [
    ...state.blockers.slice(0, 2).map(reason => "Not ready: " + reason),
    state.blockers.length > 2 && `/readyz has ${plural(state.blockers.length - 2, "more reason")}.`,
    state.refitError && "The last refit failed: " + state.refitError,
    ...state.warnings,
    state.expired && `${plural(state.expired, "message")} expired before the stage could read them.`,
  ];
  fill("notices", notices.filter(Boolean), list => list.map(notice => element("p", "", notice)));
}

function showTiles() {
  const {model, fit, history} = state;
  const last = history.slice(-5);
  const rate = last.reduce((sum, second) => sum + second.out, 0) / Math.max(last.length, 1);
  fill("tiles", [
    ["Model", model ? "v" + model.version : "–",
      model ? `${model.pinned ? "pinned" : model.method}, ${duration(model.age)} old` : "none yet", model?.pinned],
    ["Divergence kept", model ? percent(model.kept) : "–", model ? `in ${model.dims} of ${whole(model.features)} dimensions` : "needs a model"],
    ["Recent accuracy", fit ? percent(fit.accuracy) : "–",
      fit ? `${fitsBadly() ? "▼ " : ""}${percent(fit.expected)} expected, ${percent(fit.balanced)} balanced` : model ? "needs labelled rows" : "needs a model", fitsBadly()],
    ["Rows out a second", compact(Math.round(rate)), whole(state.rows.published) + " in all"],
    ["Lag", state.partitions ? compact(state.lag) : "–",
      state.partitions ? `${state.lag === 1 ? "message" : "messages"}, in ${plural(state.partitions, "partition")}` : "owns no partition"],
    ["Rejected", compact(state.rejected), state.rejected === 1 ? "message" : "messages"],
  ], tiles => tiles.map(([title, figure, note, flagged]) => element("div", "",
    element("dt", "", title), element("dd", "figure", figure), element("dd", flagged ? "note warn" : "note", note))));
}

function showScatter() {
  const {model, scatter: data} = state;
  byId("axes").hidden = !model || model.dims < 2;
  if (!model) {
    const reason = state.waiting || state.blockers.at(-1) || state.refitError || "the stage needs labelled rows of two classes";
    showEmpty(byId("scatter"), `Waiting for the first model: ${reason}.`);
    byId("classes").hidden = true;
    byId("scatter-note").textContent = "Rows that arrive until then are published once there is a model.";
    return;
  }
  ["x", "y"].forEach((id, side) => fill(id, model.dims, dims =>
    Array.from({length: dims}, (_, axis) => new Option("z" + axis, axis, false, axis === data.axes[side]))));
  byId("classes").hidden = false;
  key.show(data);
  fill("scatter-note", [data.x.length, data.axes[0] === data.axes[1]], ([points, inLanes]) =>
    `A sample of ${plural(points, "row")}. ` +
    (inLanes ? "Each outline is a class’s density in the model." : "Each ellipse holds 90% of a class in the model.") +
    " Choose a class to single it out.");
  scatter.draw(data);
}

// showHistory draws series over the last minutes. Each picks its value from a second, if it has one.
function showHistory(id, description, emptyText, definitions, yAxis) {
  const series = definitions.map(([name, pick], i) => ({
    name,
    style: {color: "--c" + i, dashes: i ? [5, 4] : []},
    points: state.history.map(second => [second.time - state.time + 1, pick(second)]).filter(([, y]) => y !== undefined),
  }));
  showLineLegend(byId(id + "-legend"), series);
  if (!series[0].points.length) return showEmpty(byId(id), emptyText);
  const span = Math.max(state.history.length, 10);
  const step = [5, 10, 15, 30, 60].find(seconds => span / seconds <= 5) ?? 60;
  drawLines(byId(id), description, series, {
    range: [-span, 0],
    ticks: Array.from({length: Math.floor(span / step) + 1}, (_, i) => -i * step),
    format: seconds => !seconds ? "now" : step < 60 ? `−${-seconds} s` : `−${-seconds / 60} min`,
  }, yAxis(series));
}

function showVersions() {
  const {versions} = state;
  if (!versions.length) return showEmpty(byId("versions"), "No model yet.");
  const series = [{style: markStyle(0), points: versions.map(({version, kept}) => [version, kept])}];
  drawLines(byId("versions"), "Divergence kept by each model version", series,
    countingAxis(versions[0].version, versions.at(-1).version, version => "v" + version), shareAxis(series));
}

function scoreTable([heldOut, recent]) {
  const lines = [
    heldOut && ["Output", heldOut.output.plain, heldOut.output.balanced],
    heldOut && ["All features", heldOut.unreduced.plain, heldOut.unreduced.balanced],
    heldOut && ["Always the commonest class", heldOut.majority.plain, heldOut.majority.balanced],
    recent && ["Always the commonest class, on recent rows", recent, null],
  ].filter(Boolean);
  if (!lines.length) return element("p", "empty", "No labelled rows scored yet.");
  return element("table", "numbers",
    element("thead", "", element("tr", "", ...["", "plain", "balanced"].map(title => element("th", "", title)))),
    element("tbody", "", ...lines.map(([name, ...shares]) => element("tr", "",
      element("th", "", name), ...shares.map(share => element("td", "", share === null ? "–" : percent(share)))))));
}

function rejectTable(rejects) {
  if (!rejects.length) return element("p", "soft", "None. A message that cannot be read goes to the rejected topic, and shows here with its reason.");
  return element("table", "",
    element("thead", "", element("tr", "", ...["Time", "Partition", "Offset", "Reason"].map(title => element("th", "", title)))),
    element("tbody", "", ...[...rejects].reverse().map(({time, partition, offset, reason}) => element("tr", "",
      ...[new Date(time).toLocaleTimeString(), partition, offset].map(cell => element("td", "", cell)),
      element("td", "prose", reason)))));
}

function show() {
  if (!state) return;
  const {model, rows} = state;
  showStatus();
  showTiles();
  fill("role", state.leading, leading => leading ? " · leader" : "");
  const orEmpty = build => list => list?.length ? build(list) : element("p", "empty", "No model yet.");
  fill("pairs", model?.pairs ?? null, orEmpty(pairBars));
  fill("features", model?.topFeatures ?? null, orEmpty(featureBars));
  fill("scores", [model?.heldOut, !model?.heldOut && state.fit?.majority], scoreTable);
  fill("rejects", state.rejects, rejectTable);
  fill("rows", [[rows.learned, "learned"], [rows.unlabelled, "with no label"], [rows.notFinite, "with a missing or infinite feature"],
    [rows.wild, "with a wild value"], [rows.overLimit, "over the class limit"]].filter(([n], i) => n || !i).map(([n, what]) => `${whole(n)} ${what}`),
  parts => parts.join(", ") + ".");
  showScatter();
  showVersions();
  showHistory("fit", "Accuracy on recent rows, and the accuracy expected", "No labelled rows projected lately.",
    [["recent", second => second.fit?.accuracy], ["expected", second => second.fit?.expected]], shareAxis);
  showHistory("rates", "Rows in and out each second", "No rows yet.",
    [["out", second => second.out], ["in", second => second.in]],
    series => ({range: [0, 1.15 * Math.max(...yValues(series), 1)], step: 1, format: compact}));
}

async function refresh() {
  const request = ++lastRequest;
  let answer = null;
  try {
    const response = await fetch(`state?x=${byId("x").value || 0}&y=${byId("y").value || 1}`, {signal: AbortSignal.timeout(10000)});
    answer = await response.json();
  } catch {
    // The status says so, and the next second tries again.
  }
  if (request !== lastRequest) return;
  connected = answer !== null;
  state = answer ?? state;
  if (state) show();
  else showStatus();
}

async function poll() {
  try {
    if (!document.hidden || !state) await refresh();
  } finally {
    setTimeout(poll, 1000);
  }
}

byId("x").onchange = byId("y").onchange = refresh;
onRestyle(show);
poll();
