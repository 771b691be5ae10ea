// What the live page and the console both show of a run: run.html, from the state that state.py gives.

import { showCharts } from "./chart.js";
import { byId, element, holding, part, setText } from "./dom.js";

const STATES = ["done", "in hand", "failed", "skipped", "to come"];

export class RunView {
  chosen = null; // the result in front, if it is not the latest

  // `refresh` asks for the state anew. `onPoint`, if given, is told of a click on a point.
  constructor(refresh, onPoint) {
    Object.assign(this, { refresh, onPoint });
    for (const choice of document.getElementsByName("outputs")) choice.onchange = () => this.state && this.show(this.state);
  }

  show(state) {
    this.state = state;
    byId("simulated").hidden = !state.simulated;
    byId("status").className = `large ${state.status}`;
    for (const id of ["title", "source", "status", "doing", "time-left", "activity", "result", "result-note"]) {
      setText(id, state[id.replace("-", "_")]);
    }
    byId("points-section").hidden = !state.points.length;
    part("points", [state.points, state.measures], (grid, content) => this.showPoints(grid, ...content));
    byId("warnings-section").hidden = !state.warnings.length;
    part("warnings", state.warnings, (list, texts) => list.replaceChildren(...texts.map((text) => element("li", text))));
    part("progress", state.progress, showCharts);
    const outputs = state[document.querySelector("[name=outputs]:checked").value];
    part("outputs", outputs, (holder, charts) => showCharts(holder, charts, "Nothing has been read yet."));
    part("room", state.room, (holder, charts) => showCharts(holder, charts, "The room has not been logged."));
    byId("results-section").hidden = !state.results.rows.length;
    part("results", state.results, (table, results) => this.showResults(table, results));
  }

  // A row for each measure. A cell leaves out what the row's names share.
  showPoints(grid, points, headings) {
    const counts = STATES.map((state) => [points.filter((each) => each.state === state).length, state]);
    setText("points-note", counts.filter(([count]) => count).map((each) => each.join(" ")).join(", "));
    grid.className = points.length > 30 ? "many" : "";
    const measures = new Map(points.map((each) => [each.measure, []]));
    for (const point of points) measures.get(point.measure).push(point);
    grid.replaceChildren(...[...measures].flatMap(([measure, own]) => {
      const lead = own[0].name.match(/^.*(?: at |, )/)?.[0] ?? "";
      const shared = own.every((each) => each.name.startsWith(lead)) ? lead : "";
      const cells = own.map((point) => {
        const cell = element(this.onPoint ? "button" : "div", point.name.slice(shared.length), `point ${point.state.replace(" ", "-")}`);
        cell.append(element("small", point.state));
        const title = `${point.number}. ${point.name}: ${point.state}${point.cause ? `, ${point.cause}` : ""}`;
        return Object.assign(cell, { title, onclick: () => this.onPoint?.(point) });
      });
      const name = headings[measure] || shared.replace(/( at |, )$/, "") || `Measure ${measure + 1}`;
      return [element("p", name), holding("div", "", ...cells)];
    }));
  }

  showResults(table, { header, rows, shown }) {
    table.replaceChildren();
    table.createTHead().insertRow().append(...header.map((name) => element("th", name)));
    const body = table.createTBody();
    for (const { point, cells, reason } of rows) {
      const row = body.appendChild(element("tr", "", reason ? "lacking" : point === shown ? "shown" : ""));
      if (reason) {
        const why = Object.assign(element("td", `no result: ${reason}`), { colSpan: cells.length - 1 });
        row.append(element("td", cells[0]), why);
        continue;
      }
      row.append(...cells.map((cell) => element("td", cell)));
      row.onclick = () => {
        this.chosen = this.chosen === point ? null : point;
        this.refresh();
      };
    }
  }
}
