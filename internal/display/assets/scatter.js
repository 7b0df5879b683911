// Scatter plots of projected rows. The data is a display.Scatter.

// An ellipse of this many standard deviations holds 90% of a two-dimensional Gaussian.
const ellipseRadius = Math.sqrt(-2 * Math.log(0.1));

// ClassKey is a legend. It gives each label a lasting style, and lets the reader single one out.
class ClassKey {
  constructor(holder, redraw) {
    Object.assign(this, {holder, redraw, styles: new Map(), chosen: null});
  }

  style(label) {
    if (!this.styles.has(label)) this.styles.set(label, markStyle(this.styles.size));
    return this.styles.get(label);
  }

  show(data) {
    const labels = data.classes.map(c => c.label).sort(new Intl.Collator("en", {numeric: true}).compare);
    const classless = classlessIn(data);
    const content = JSON.stringify([labels, classless]);
    if (content === this.shown) return; // a rebuilt button would lose the keyboard's focus
    this.shown = content;
    if (!labels.includes(this.chosen)) this.chosen = null;
    this.holder.replaceChildren(...labels.map(label => this.button(label)),
      ...classless.map(kind => element("span", "soft", swatch(kind), kind.name)));
  }

  button(label) {
    const button = element("button", "", swatch(this.style(label)), userText(label));
    button.setAttribute("aria-pressed", label === this.chosen);
    button.onclick = () => {
      this.chosen = this.chosen === label ? null : label;
      for (const other of this.holder.querySelectorAll("button")) {
        other.setAttribute("aria-pressed", other === button && this.chosen !== null);
      }
      this.redraw();
    };
    return button;
  }

  dims(label) {
    return this.chosen !== null && this.chosen !== label;
  }
}

const classlessKinds = [
  {class: -1, name: "no label", color: "--none", shape: shapes[0], hollow: true},
  {class: -2, name: "smaller classes", color: "--none", shape: shapes[2]},
];
const classlessIn = data => classlessKinds.filter(kind => data.class.includes(kind.class));

// Scatter draws on two axes, or one lane for each class when they are the same axis.
class Scatter {
  constructor(holder, key) {
    Object.assign(this, {holder, key, ranges: new Map()});
  }

  draw(data) {
    const inLanes = data.axes[0] === data.axes[1];
    const classless = classlessIn(data);
    const lanes = [...data.classes.map(c => c.label), ...classless.map(kind => kind.name)];
    this.holder.style.minHeight = inLanes && lanes.length > 20 ? 16 * lanes.length + 44 + "px" : "";
    const yAxis = inLanes
      ? {range: [lanes.length - 0.5, -0.5], ticks: [...lanes.keys()], format: lane => shorten(lanes[lane], 18)}
      : this.axis(data, 1, data.y);
    const plot = new Plot(this.holder, `${data.x.length} projected rows of ${data.classes.length} classes`,
      this.axis(data, 0, data.x), yAxis);
    plot.pen.beginPath();
    plot.pen.rect(plot.left, plot.top, plot.right - plot.left, plot.bottom - plot.top);
    plot.pen.clip();

    // The jitter comes from the value, so that a point keeps its place from one frame to the next.
    const laneOf = index => index < 0 ? data.classes.length + classless.findIndex(kind => kind.class === index) : index;
    const laneY = i => laneOf(data.class[i]) + 0.27 * Math.sin(1e5 * data.x[i]);
    this.drawPoints(plot, data, inLanes ? laneY : i => data.y[i]);
    data.classes.forEach((c, lane) => {
      if (!c.covariance) return;
      plot.pen.globalAlpha = this.key.dims(c.label) ? 0.12 : 1;
      const outline = inLanes ? bell(c, lane) : ellipse(c);
      plot.line(outline.map(([x, y]) => [plot.x(x), plot.y(y)]), this.key.style(c.label), data.classes.length > 12 ? 1 : 1.6);
    });
    if (!inLanes) this.drawNames(plot, data.classes.filter(c => c.mean && !this.key.dims(c.label)));
  }

  // axis spans the classes and all but the wildest rows. It moves only when it must, to stay calm.
  axis(data, side, values) {
    const sorted = Float64Array.from(values).sort();
    const wild = Math.floor(sorted.length / 200);
    const ends = sorted.length ? [sorted[wild], sorted[sorted.length - 1 - wild]] : [];
    for (const {mean, covariance} of data.classes.filter(c => c.mean)) {
      const reach = ellipseRadius * Math.sqrt(Math.max(covariance?.[2 * side] ?? 0, 0));
      ends.push(mean[side] - reach, mean[side] + reach);
    }
    const [low, high] = ends.length ? [Math.min(...ends), Math.max(...ends)] : [0, 0];
    const span = high - low || 1;
    const axis = data.axes[side];
    let range = this.ranges.get(axis);
    if (!range || low < range[0] || high > range[1] || span < 0.7 * (range[1] - range[0])) {
      this.ranges.set(axis, range = [low - 0.06 * span, high + 0.06 * span]);
    }
    return {range, title: "z" + axis, format: v => (v && (Math.abs(v) >= 1e6 || Math.abs(v) < 1e-3) ? v.toExponential() : String(v))};
  }

  drawPoints(plot, data, y) {
    const radius = plot.small ? 2.2 : 3;
    data.class.forEach((index, i) => {
      const label = data.classes[index]?.label;
      const style = index < 0 ? classlessKinds.find(kind => kind.class === index) : this.key.style(label);
      plot.pen.globalAlpha = this.key.dims(label) ? 0.1 : index < 0 ? 0.45 : 0.7;
      plot.mark(plot.x(data.x[i]), plot.y(y(i)), style, radius);
    });
  }

  // drawNames writes each label at or near its class's mean, wherever there is room.
  drawNames(plot, classes) {
    const pen = plot.pen;
    const height = plot.small ? 13 : 16;
    pen.font = `600 ${height * 0.75}px ${plot.family}`;
    const taken = [];
    for (const {label, mean} of classes) {
      const text = shorten(label, 25), half = pen.measureText(text).width / 2 + 4;
      const x = Math.max(Math.min(plot.x(mean[0]), plot.right - half), plot.left + half);
      const y = [0, -1, 1].map(shift => plot.y(mean[1]) + shift * (height + 2))
        .find(at => taken.every(box => Math.abs(box.x - x) >= box.half + half || Math.abs(box.y - at) > height));
      if (y === undefined) continue;
      taken.push({x, y, half});
      Object.assign(pen, {globalAlpha: 0.88, lineWidth: 1, fillStyle: plot.color("--card"), strokeStyle: plot.color(this.key.style(label).color)});
      pen.beginPath();
      pen.roundRect(x - half, y - height / 2, 2 * half, height, 4);
      pen.fill();
      pen.stroke();
      pen.globalAlpha = 1;
      plot.text(text, x, y + 0.5, "center", "--text");
    }
  }
}

const shorten = (text, length) => [...text].length > length ? [...text].slice(0, length - 1).join("") + "…" : text;

const aroundCircle = place => Array.from({length: 65}, (_, i) => place(Math.cos(i * Math.PI / 32), Math.sin(i * Math.PI / 32)));

// ellipse maps a circle through the covariance's Cholesky factor.
function ellipse({mean: [x, y], covariance: [xx, xy, yy]}) {
  const a = Math.sqrt(Math.max(xx, 0)), b = a && xy / a, c = Math.sqrt(Math.max(yy - b * b, 0));
  return aroundCircle((u, v) => [x + ellipseRadius * a * u, y + ellipseRadius * (b * u + c * v)]);
}

// bell outlines a class's density on both sides of its lane, out to three standard deviations.
function bell({mean: [x], covariance: [xx]}, lane) {
  return aroundCircle((u, v) => [x + 3 * u * Math.sqrt(Math.max(xx, 0)), lane + 0.44 * Math.sign(v) * Math.exp(-4.5 * u * u)]);
}
