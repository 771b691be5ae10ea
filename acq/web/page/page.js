import { element, showCharts } from "./chart.js";

const EVERY = 2000; // ms
const byId = (id) => document.getElementById(id);
let state = null, chosen = null, timer = 0, asked = 0, answered = null;
const drawn = new Map();

// A part is rebuilt only when it changes, so that a selection or a scrolled list survives the next poll.
function part(id, content, build) {
  const text = JSON.stringify(content);
  if (drawn.get(id) !== text) build(byId(id), content);
  drawn.set(id, text);
}

function showResults(table, { header, rows, shown }) {
  table.replaceChildren();
  table.createTHead().insertRow().append(...header.map((name) => element("th", name)));
  const body = table.createTBody();
  rows.forEach(({ point, cells, reason }) => {
    const row = body.appendChild(element("tr", "", reason ? "lacking" : point === shown ? "shown" : ""));
    if (reason) {
      const why = Object.assign(element("td", `no result: ${reason}`), { colSpan: cells.length - 1 });
      return row.append(element("td", cells[0]), why);
    }
    row.append(...cells.map((cell) => element("td", cell)));
    row.onclick = () => {
      chosen = chosen === point ? null : point;
      poll();
    };
  });
}

function show() {
  document.title = `${state.simulated ? "SIMULATED: " : ""}${state.status} · ${state.title}`;
  byId("simulated").hidden = !state.simulated;
  byId("status").className = `large ${state.status}`;
  for (const id of ["title", "source", "status", "doing", "time-left", "activity", "result", "result-note"]) {
    part(id, state[id.replace("-", "_")], (holder, text) => (holder.textContent = text));
  }
  byId("warnings-section").hidden = !state.warnings.length;
  part("warnings", state.warnings, (list, texts) => list.replaceChildren(...texts.map((text) => element("li", text))));
  part("progress", state.progress, showCharts);
  const outputs = state[document.querySelector("[name=outputs]:checked").value];
  part("outputs", outputs, (holder, charts) => showCharts(holder, charts, "Nothing has been read yet."));
  part("room", state.room, (holder, charts) => showCharts(holder, charts, "The room has not been logged."));
  byId("results-section").hidden = !state.results.rows.length;
  part("results", state.results, showResults);
}

function complain(text, calmly = false) {
  byId("problem").className = calmly ? "calm" : "";
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
}

async function poll() {
  clearTimeout(timer);
  const mine = ++asked;
  try {
    const reply = await fetch(chosen === null ? "state" : `state?point=${chosen}`, { signal: AbortSignal.timeout(120_000) });
    const fresh = await reply.json();
    if (mine !== asked) return;
    if (fresh.title !== undefined) {
      [state, answered] = [fresh, new Date()];
      show();
    }
    complain(fresh.problem);
  } catch {
    if (mine !== asked) return;
    if (state?.status === "complete" && !state.analysing) {
      return complain("The run is complete, and this page's server has ended. nullpoint watch starts a new one.", true);
    }
    const since = answered ? ` since ${answered.toISOString().slice(0, 19).replace("T", " ")} UTC` : "";
    complain(`This page has not been updated${since}: its server does not answer. nullpoint watch starts a new one.`);
  }
  timer = setTimeout(poll, state?.analysing ? EVERY / 5 : EVERY);
}

function redraw() {
  drawn.clear();
  if (state) show();
}

addEventListener("resize", redraw);
for (const choice of document.getElementsByName("outputs")) choice.onchange = redraw;
poll();
