// One plot, as SVG. Text enters the page only as text nodes, so a name can never become markup.

const HEIGHT = 210, TOP = 8, BOTTOM = 36, RIGHT = 14;
const TIME_STEPS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200, 86400];

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function shape(parent, tag, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function extent(values, least) {
  const low = Math.min(...values), high = Math.max(...values);
  const margin = Math.max((high - low) * 0.06, Math.abs(high) * 1e-12) + (high === low ? least(high) : 0);
  return [low - margin, high + margin];
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

// Each tick is a place and its label. `kind` is "time", "count", "log" or "".
function ticks([low, high], most, kind) {
  const least = (high - low) / most;
  let step = roundStep(least);
  if (kind === "time") step = TIME_STEPS.find((each) => each >= least) ?? 86400 * roundStep(least / 86400);
  else if (kind) step = Math.max(step, 1);
  const label = (at) => {
    if (kind === "log") return Math.abs(at) > 4 ? `1e${at}` : (10 ** at).toFixed(Math.max(-at, 0));
    if (kind !== "time") return at.toFixed(Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 20));
    const text = new Date(at * 1000).toISOString();
    return at % 86400 === 0 ? text.slice(0, 10) : text.slice(11, step < 60 ? 19 : 16);
  };
  const first = Math.ceil(low / step);
  const places = Array.from({ length: most + 1 }, (_, n) => (first + n) * step);
  return places.filter((at) => at <= high).map((at) => [at, label(at)]);
}

function draw(svg, chart, width) {
  const scaled = chart.log ? Math.log10 : (y) => y;
  const across = extent(chart.series.flatMap((each) => each.x), () => 1);
  const heights = [...chart.series.flatMap((each) => each.y), ...chart.limits].map(scaled);
  let up = extent(heights, (value) => Math.abs(value) * 1e-3 || 1);
  if (chart.log) up = [Math.floor(up[0]), Math.ceil(up[1])];
  const rows = ticks(up, 6, chart.log ? "log" : "");
  const left = 28 + 7 * Math.max(2, ...rows.map(([, label]) => label.length));
  const [right, floor] = [width - RIGHT, HEIGHT - BOTTOM];
  const x = (at) => left + ((at - across[0]) / (across[1] - across[0])) * (right - left);
  const y = (at) => floor - ((at - up[0]) / (up[1] - up[0])) * (floor - TOP);
  const rule = (at, style) => shape(svg, "path", { d: `M${left} ${y(at)}H${right}`, class: style });
  for (const [at, label] of rows) {
    rule(at, "grid");
    shape(svg, "text", { x: left - 5, y: y(at) + 4, "text-anchor": "end" }, label);
  }
  for (const [at, label] of ticks(across, Math.max(Math.floor((right - left) / 70), 2), chart.x_kind)) {
    shape(svg, "path", { d: `M${x(at)} ${TOP}V${floor}`, class: "grid" });
    shape(svg, "text", { x: x(at), y: floor + 14, "text-anchor": "middle" }, label);
  }
  shape(svg, "path", { d: `M${left} ${TOP}H${right}V${floor}H${left}Z`, class: "frame" });
  shape(svg, "text", { x: (left + right) / 2, y: HEIGHT - 5, "text-anchor": "middle" }, chart.x_label);
  const upright = `translate(11 ${(TOP + floor) / 2}) rotate(-90)`;
  shape(svg, "text", { transform: upright, "text-anchor": "middle" }, chart.y_label);
  for (const at of chart.limits) rule(scaled(at), "limit");
  for (const { x: xs, y: ys, style, colour } of chart.series) {
    const points = xs.map((at, n) => `${x(at).toFixed(1)} ${y(scaled(ys[n])).toFixed(1)}`);
    const mark = { dots: "h0", crosses: "m-4 -4l8 8m0 -8l-8 8" }[style];
    const d = mark ? points.map((point) => `M${point}${mark}`).join("") : `M${points.join("L")}`;
    shape(svg, "path", { d, class: `${style} c${colour}` });
  }
}

export function showCharts(holder, charts, otherwise = "") {
  const svgs = charts.map(() => document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  const figures = charts.map((chart, n) => {
    const figure = element("figure"), caption = element("figcaption", chart.title);
    caption.append(element("span", chart.note, chart.alarm ? "alarm" : ""));
    const legend = element("p", "", "legend");
    for (const { name, style, colour } of chart.series.filter((each) => each.name)) {
      const sign = { dots: "●", crosses: "×", line: "—", band: "▒" }[style];
      legend.append(element("span", `${sign} ${name}`, `c${colour}`));
    }
    figure.append(caption, ...(chart.series.length ? [svgs[n], legend] : []));
    return figure;
  });
  holder.replaceChildren(...(figures.length || !otherwise ? figures : [element("p", otherwise)]));
  // Only now is each width known.
  charts.forEach((chart, n) => chart.series.length && draw(svgs[n], chart, svgs[n].clientWidth));
}
