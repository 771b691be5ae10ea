// The plots of charts.py, drawn by uPlot. A drag zooms in, and the nearest value shows under the pointer.

import { element, holding, utc } from "./dom.js";

const HEIGHT = 210, REACH = 40; // px
const FONT = '11px "Segoe UI", system-ui, sans-serif';
const COLOURS = ["#0b5394", "#d55e00", "#007a59", "#b0558a", "#a87400", "#2b8cc4", "#7a5195", "#555555"];
const SIGNS = { dots: "●", crosses: "○", line: "—", band: "▒" };

function extent(values, least) {
  const low = Math.min(...values), high = Math.max(...values);
  const margin = Math.max((high - low) * 0.06, Math.abs(high) * 1e-12) + (high === low ? least(high) : 0);
  return [low - margin, high + margin];
}

function heights({ series, limits, log }) {
  const ends = ({ y, bars }) => (bars ? y.flatMap((at, n) => [at - bars[n], at + bars[n]]) : y);
  const all = [...series.flatMap(ends), ...limits];
  if (!log) return extent(all, (value) => Math.abs(value) * 1e-3 || 1);
  const [low, high] = extent(all.map(Math.log10), () => 1);
  return [10 ** Math.floor(low), 10 ** Math.ceil(high)];
}

// uPlot wants one rising x for all series. A band comes as an outline: along its top, and back along its bottom.
function columns({ series }) {
  const across = [...new Set(series.flatMap((each) => each.x))].sort((a, b) => a - b);
  const column = ({ x, y }, from, to) => {
    const at = new Map(x.slice(from, to).map((place, n) => [place, y[from + n]]));
    return across.map((place) => at.get(place) ?? null);
  };
  const of = (each) => {
    const half = each.x.length / 2;
    return each.style === "band" ? [column(each, 0, half), column(each, half)] : [column(each, 0)];
  };
  return [across, ...series.flatMap(of)];
}

function styles(chart) {
  const series = [{}], bands = [];
  for (const { style, colour, x } of chart.series) {
    const stroke = COLOURS[colour], line = { stroke, spanGaps: true, points: { show: false } };
    if (style === "band") {
      bands.push({ series: [series.length, series.length + 1], fill: `${stroke}29` });
      series.push({ ...line, stroke: "#0000" }, { ...line, stroke: "#0000" });
    } else if (style === "line") series.push({ ...line, width: 1.5 });
    else {
      const look = style === "dots" ? { size: x.length < 30 ? 6 : 4, width: 0, fill: stroke } : { size: 9, width: 1.5 };
      series.push({ stroke, paths: () => null, points: { show: true, ...look } });
    }
  }
  return { series, bands };
}

// As many decimals as tell one tick from the next: these values differ in their eighth digit.
const decimals = (step) => Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 20);
const numbers = (plot, ticks, axis, space, step) =>
  ticks.map((at) => at.toFixed(decimals(step) + (/^2\.5/.test(step.toExponential()) && step < 10)));
const powers = (plot, ticks) => ticks.map((at) => (at === null ? null : String(Number(at.toPrecision(3)))));

function times(plot, ticks, axis, space, step) {
  const label = (at) => (at % 86400 === 0 ? utc(at).slice(5, 10) : utc(at).slice(11, step < 60 ? 19 : 16));
  return ticks.map((at) => (step < 1 && at % 1 ? "" : label(at)));
}

class Plot {
  constructor() {
    this.title = document.createTextNode("");
    this.note = element("span");
    this.whole = Object.assign(element("button", "Show all"), { hidden: true, onclick: () => this.zoomTo(null) });
    this.area = element("div", "", "plot");
    this.tip = Object.assign(element("div", "", "tip"), { hidden: true });
    this.legend = element("p", "", "legend");
    const caption = holding("figcaption", "", this.title, this.note, this.whole);
    this.figure = holding("figure", "", caption, this.area, this.legend);
    this.sizes = new ResizeObserver(() => this.area.clientWidth && this.plot?.setSize(this.size()));
    this.sizes.observe(this.area);
  }

  size() {
    return { width: this.area.clientWidth || 300, height: HEIGHT };
  }

  show(chart) {
    this.chart = chart;
    this.title.data = chart.title;
    Object.assign(this.note, { textContent: chart.note, className: chart.alarm ? "alarm" : "" });
    const key = ({ name, style, colour }) => {
      const made = element("span", `${SIGNS[style]} ${name}`);
      made.style.color = COLOURS[colour];
      return made;
    };
    const limits = chart.limits.length ? [element("span", "- - limits", "limit")] : [];
    this.legend.replaceChildren(...chart.series.filter((each) => each.name).map(key), ...limits);
    const form = JSON.stringify([chart.y_label, chart.series.map(({ style, colour }) => [style, colour])]);
    if (form === this.form) return this.plot?.setData(columns(chart));
    if (chart.y_label !== this.label) [this.zoom, this.whole.hidden] = [null, true];
    [this.form, this.label] = [form, chart.y_label];
    this.plot?.destroy();
    this.plot = chart.series.length ? new uPlot(this.options(), columns(chart), this.area) : null;
    this.plot?.over.append(this.tip);
  }

  options() {
    const { x_kind, x_label, y_label, log } = this.chart;
    const axis = { font: FONT, labelFont: FONT, labelSize: 16, stroke: "#333", gap: 2, ticks: { size: 4, width: 1 }, grid: { width: 1 } };
    const counts = { incrs: [1, 10, 100, 1e3, 1e4, 1e5].flatMap((each) => [each, 2 * each, 5 * each]) };
    const widest = (plot, labels) => 16 + 6.5 * Math.max(2, ...(labels ?? []).map((each) => each?.length ?? 0));
    return {
      ...this.size(),
      ...styles(this.chart),
      padding: [8, 24, 0, 0],
      legend: { show: false },
      tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), "Etc/UTC"),
      scales: {
        x: {
          time: x_kind === "time",
          range: () => this.zoom?.x ?? extent(this.chart.series.flatMap((each) => each.x), () => 1),
        },
        y: { distr: log ? 3 : 1, range: () => this.zoom?.y ?? heights(this.chart) },
      },
      axes: [
        { ...axis, label: x_label, size: 22, space: 70, ...(x_kind === "time" ? { values: times } : counts) },
        { ...axis, label: y_label, size: widest, space: 28, values: log ? powers : numbers },
      ],
      cursor: {
        points: { show: false },
        drag: { x: true, y: true, uni: 15, dist: 5, setScale: false },
        bind: { dblclick: () => () => this.zoomTo(null) },
      },
      hooks: {
        draw: [(plot) => this.drawMarks(plot)],
        setCursor: [(plot) => this.showValue(plot)],
        setSelect: [(plot) => this.zoomIn(plot)],
      },
    };
  }

  zoomIn(plot) {
    const { left, top, width, height } = plot.select;
    if (width < 3 || height < 3) return;
    const x = [left, left + width].map((at) => plot.posToVal(at, "x"));
    const y = [top + height, top].map((at) => plot.posToVal(at, "y"));
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if ([x, y].every(([low, high]) => high - low > Math.abs(high) * 1e-12)) this.zoomTo({ x, y });
  }

  zoomTo(zoom) {
    [this.zoom, this.whole.hidden] = [zoom, !zoom];
    this.plot.setData(this.plot.data);
  }

  // The limits, and the bars of uncertainty.
  drawMarks(plot) {
    const { ctx, bbox: { left, top, width, height } } = plot, ratio = uPlot.pxRatio;
    const place = (x, y) => [plot.valToPos(x, "x", true), plot.valToPos(y, "y", true)];
    const stroke = (strokeStyle, from, to) => {
      Object.assign(ctx, { strokeStyle, lineWidth: ratio }).beginPath();
      ctx.moveTo(...from);
      ctx.lineTo(...to);
      ctx.stroke();
    };
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, top, width, height);
    ctx.clip();
    for (const { x, y, bars, colour } of this.chart.series) {
      bars?.forEach((bar, n) => stroke(COLOURS[colour], place(x[n], y[n] - bar), place(x[n], y[n] + bar)));
    }
    ctx.setLineDash([6 * ratio, 4 * ratio]);
    const { min, max } = plot.scales.x;
    for (const at of this.chart.limits) stroke(COLOURS[1], place(min, at), place(max, at));
    ctx.restore();
  }

  showValue(plot) {
    const { left, top } = plot.cursor, { chart, tip } = this;
    let nearest = null, least = left < 0 ? 0 : REACH;
    for (const series of chart.series.filter((each) => each.style !== "band")) {
      series.x.forEach((x, n) => {
        const away = Math.hypot(plot.valToPos(x, "x") - left, plot.valToPos(series.y[n], "y") - top);
        if (away < least) [nearest, least] = [{ series, x, y: series.y[n], bar: series.bars?.[n] }, away];
      });
    }
    tip.hidden = !nearest;
    if (!nearest) return;
    const { series, x, y, bar } = nearest, [low, high] = heights(chart);
    const places = decimals(bar ? bar / 10 : chart.log ? y / 100 : (high - low) / 1e4);
    const value = y.toFixed(places) + (bar ? ` ± ${bar.toFixed(places)}` : "");
    const when = chart.x_kind === "time" ? `${utc(x)} UTC` : `${chart.x_label} ${x}`;
    const unit = chart.y_label.match(/\(([^(]*)\)$/)?.[1] ?? "";
    tip.textContent = `${series.name ? `${series.name}: ` : ""}${value} ${unit}\n${when}`;
    const leftward = left > plot.over.clientWidth / 2;
    Object.assign(tip.style, { left: `${left}px`, top: `${top}px`, translate: leftward ? "calc(-100% - 8px) -110%" : "8px -110%" });
  }

  destroy() {
    this.sizes.disconnect();
    this.plot?.destroy();
  }
}

const shown = new WeakMap();

// A plot keeps its zoom for as long as it keeps its title.
export function showCharts(holder, charts, otherwise = "") {
  const old = shown.get(holder) ?? [];
  const plots = charts.map((chart, n) => (old[n]?.chart.title === chart.title ? old[n] : new Plot()));
  old.filter((each) => !plots.includes(each)).forEach((each) => each.destroy());
  shown.set(holder, plots);
  if (!plots.length) holder.replaceChildren(...(otherwise ? [element("p", otherwise)] : []));
  else if (plots.length !== old.length || plots.some((each, n) => each !== old[n])) {
    holder.replaceChildren(...plots.map((each) => each.figure));
  }
  plots.forEach((each, n) => each.show(charts[n]));
}
