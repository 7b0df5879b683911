// Elements, numbers, marks and axes. Users' text enters a page only as a text node or on a canvas.

const byId = id => document.getElementById(id);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// userText keeps a right-to-left label from reordering its neighbours.
function userText(text) {
  const node = element("bdi", "", text);
  node.title = text;
  return node;
}

const whole = n => Math.round(n).toLocaleString("en");
const compact = n => n.toLocaleString("en", {notation: "compact", maximumSignificantDigits: 3});
const nats = n => n < 10 ? n.toFixed(2) : compact(n);
const percent = share => (100 * share).toFixed(1) + "%";
const wholePercent = share => +(100 * share).toFixed(1) + "%";
const themeColor = name => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

// onRestyle calls redraw when the window's size or the colour scheme changes.
function onRestyle(redraw) {
  addEventListener("resize", redraw);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
}

// Thirteen marks and eight colours pair up in 104 ways, and the first thirteen differ without colour.
const shapes = [
  "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0z",
  "M0-1.25L1.2.9H-1.2z",
  "M-.88-.88H.88V.88H-.88z",
  "M0-1.3L1.1 0 0 1.3-1.1 0z",
  "M-.36-1.2H.36V-.36H1.2V.36H.36V1.2H-.36V.36H-1.2V-.36H-.36z",
  "M0 1.25L1.2-.9H-1.2z",
  "M-1.1-.6L-.6-1.1 0-.5.6-1.1 1.1-.6.5 0 1.1.6.6 1.1 0 .5-.6 1.1-1.1.6-.5 0z",
];

function markStyle(index) {
  const mark = index % 13;
  return {color: "--c" + index % 8, shape: shapes[mark % 7], hollow: mark >= 7};
}

function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

// swatch shows a style in a legend: its mark if it has a shape, its line if it has dashes.
function swatch({color, shape, hollow, dashes}) {
  const width = dashes ? 24 : 12;
  const svg = svgElement("svg", {width, height: 12, viewBox: `${-width / 2} -6 ${width} 12`, "aria-hidden": true});
  svg.style.color = `var(${color})`;
  if (dashes) {
    svg.append(svgElement("path", {d: "M-12 0H12", stroke: "currentColor", "stroke-width": 2, "stroke-dasharray": dashes.join(" ")}));
  }
  if (shape) {
    const paint = hollow ? {fill: "none", stroke: "currentColor", "stroke-width": 0.36} : {fill: "currentColor"};
    svg.append(svgElement("path", {d: shape, transform: "scale(4)", ...paint}));
  }
  return svg;
}

// ticks returns about count round values from low to high.
function ticks([low, high], count, smallestStep = 0) {
  const rough = Math.max((high - low) / Math.max(count, 1), smallestStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find(factor => factor * power >= rough * 0.8);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.min(Math.floor(high / step + 1e-9) - first + 1, 50);
  return Array.from({length}, (_, i) => +((first + i) * step).toPrecision(12));
}

// Plot is a cleared canvas that fills its holder, with a grid and two labelled axes. An axis has a
// range and a format, and may have a title, a smallest step or ticks of its own.
class Plot {
  constructor(holder, description, xAxis, yAxis) {
    let canvas = holder.querySelector("canvas");
    if (!canvas) holder.replaceChildren(canvas = element("canvas"));
    canvas.setAttribute("role", "img");
    canvas.setAttribute("aria-label", description);
    const {clientWidth: width, clientHeight: height} = holder;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    this.family = getComputedStyle(holder).fontFamily;
    this.pen.font = "11px " + this.family;
    this.small = width < 520;
    this.colors = new Map();
    this.paths = new Map();

    const yTicks = yAxis.ticks ?? ticks(yAxis.range, height / 55, yAxis.step);
    const labelWidth = Math.max(0, ...yTicks.map(value => this.pen.measureText(yAxis.format(value)).width));
    this.left = labelWidth + (yAxis.title ? 26 : 9);
    this.right = width - 14;
    this.top = 8;
    this.bottom = height - (xAxis.title ? 36 : 20);
    this.x = scale(xAxis.range, this.left, this.right);
    this.y = scale(yAxis.range, this.bottom, this.top);
    for (const value of xAxis.ticks ?? ticks(xAxis.range, width / 80, xAxis.step)) {
      this.rule(this.x(value), this.top, this.x(value), this.bottom);
      this.text(xAxis.format(value), this.x(value), this.bottom + 12, "center");
    }
    for (const value of yTicks) {
      this.rule(this.left, this.y(value), this.right, this.y(value));
      this.text(yAxis.format(value), this.left - 7, this.y(value), "right");
    }
    this.text(xAxis.title ?? "", (this.left + this.right) / 2, height - 7, "center");
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.text(yAxis.title ?? "", -(this.top + this.bottom) / 2, 7, "center");
    this.pen.restore();
  }

  color(name) {
    if (!this.colors.has(name)) this.colors.set(name, themeColor(name));
    return this.colors.get(name);
  }

  text(text, x, y, textAlign, color = "--soft") {
    Object.assign(this.pen, {textAlign, textBaseline: "middle", fillStyle: this.color(color)});
    this.pen.fillText(text, x, y);
  }

  rule(x0, y0, x1, y1) {
    this.line([[x0, y0], [x1, y1]].map(point => point.map(at => Math.round(at) + 0.5)), {color: "--grid"}, 1);
  }

  // line and mark take pixels.
  line(points, {color, dashes = []}, lineWidth) {
    Object.assign(this.pen, {strokeStyle: this.color(color), lineWidth, lineJoin: "round"});
    this.pen.setLineDash(dashes);
    this.pen.beginPath();
    for (const [x, y] of points) this.pen.lineTo(x, y);
    this.pen.stroke();
    this.pen.setLineDash([]);
  }

  mark(x, y, {color, shape, hollow}, radius) {
    if (!this.paths.has(shape)) this.paths.set(shape, new Path2D(shape));
    const pen = this.pen;
    pen.save();
    pen.transform(radius, 0, 0, radius, x, y);
    Object.assign(pen, {fillStyle: this.color(color), strokeStyle: this.color(color), lineWidth: 0.4});
    pen[hollow ? "stroke" : "fill"](this.paths.get(shape));
    pen.restore();
  }
}

const scale = ([low, high], from, to) => value => from + (value - low) / (high - low) * (to - from);

function showEmpty(holder, text) {
  if (holder.textContent !== text) holder.replaceChildren(element("p", "empty", text));
}

// bar shows a part from 0 to 1, over the whole that it is a part of if there is one.
function bar(part, total = 0) {
  const fills = [element("i", "whole"), element("i")];
  [total, part].forEach((share, i) => { fills[i].style.width = 100 * Math.min(share || 0, 1) + "%"; });
  return element("div", "bar", ...fills);
}

function featureBars(features) {
  return element("div", "bars", ...features.flatMap(({feature, weight}) => [
    element("span", "name", userText(feature)),
    bar(weight / features[0].weight),
    element("span", "value", percent(weight)),
  ]));
}

function pairBars(pairs) {
  const longest = Math.max(...pairs.map(pair => pair.full_kl));
  return element("div", "bars stacked", ...pairs.flatMap(pair => [
    element("span", "name", userText(pair.a), element("span", "soft", "and"), userText(pair.b)),
    element("span", "value", `${nats(pair.kl)} of ${nats(pair.full_kl)}`),
    bar(pair.kl / longest, pair.full_kl / longest),
  ]));
}
