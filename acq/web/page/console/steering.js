// Following one run, and giving it orders.

import { showCharts } from "../chart.js";
import { byId, element, holding, part, setText } from "../dom.js";
import { RunView } from "../run.js";
import { confirmStart, worded } from "./campaigns.js";
import { ask, button, certificates, downloads, field, get, post, refresh, sentence, tell } from "./talk.js";

const WEEK_EVERY = 10_000, DOUBLE_CLICK = 700; // ms
const view = new RunView(refresh, onPoint);
let name = null, run = null, weekDue = 0, weekOf = "";

const order = async (to, act, more = {}) => tell(`${await post("control", { run: to, act, ...more })}.`.replace(/\.\.$/, "."));

function withReason(heading, text, ...acts) {
  const [label, input] = field("Reason, for the archive and the report:", { type: "text", size: 50 }), to = name;
  const choices = acts.map(([words, act, subject]) => [words, () => order(to, act, { subject, reason: input.value })]);
  ask(heading, [element("p", text), label], ...choices);
}

function onPoint(point) {
  const { state, cause } = point, subject = String(point.number), said = `It is ${state}${cause ? `: ${cause}` : ""}.`;
  if (!run.live) return tell(`${point.name}. ${said}`, "lasting");
  const acts = [
    !["done", "skipped"].includes(state) && ["Skip this point", "skip", subject],
    state !== "to come" && ["Measure it again", "redo", subject],
  ];
  withReason(point.name, `${said} What it has measured so far stays in the archive, but will not count.`, ...acts.filter(Boolean));
}

// By its number, so that a point that ends meanwhile does not hand the order on to the next.
function skip() {
  const { points } = view.state;
  const point = points.find((each) => each.state === "in hand") ?? points.find((each) => each.state === "to come");
  if (!point) return tell("No point is left to skip.", "bad");
  withReason(`Skip ${point.name}`, "It will give no result.", ["Skip this point", "skip", String(point.number)]);
}

function redo() {
  const begun = view.state.points.filter((each) => each.state !== "to come"), to = name;
  if (!begun.length) return tell("No point has been begun yet.", "bad");
  const choice = holding("select", "", ...begun.reverse().map((each) => new Option(`${each.number}. ${each.name} (${each.state})`, each.number)));
  const [label, input] = field("Reason, for the archive and the report:", { type: "text", size: 50 });
  const text = element("p", "Its first determinations stay in the archive, but will not count.");
  const again = () => order(to, "redo", { subject: choice.value, reason: input.value });
  ask("Measure a point again", [holding("label", "", "Point: ", choice), text, label], ["Measure it again", again]);
}

function resume() {
  const failed = view.state.points.some((each) => each.state === "failed");
  return confirmStart(`Resume ${name}`, "prepare/resume", { run: name }, failed);
}

function showTools(holder, [to, status, live, readable, imported, several]) {
  const steered = live && readable, ended = readable && !live;
  holder.replaceChildren(...[
    steered && (status === "paused" ? button("Continue", () => order(to, "continue"), "primary") : button("Pause", () => order(to, "pause"))),
    steered && button("Skip", skip),
    steered && button("Redo", redo),
    live && several && button("Stop only this run", () => order(to, "stop")),
    ended && status !== "complete" && !imported && button("Resume", resume, "primary"),
    readable && downloads("Report", "report", { run: to }, to, ["pdf", "html"]),
    ended && certificates([to]),
  ].filter(Boolean));
}

function showPrompt(form, [to, prompt]) {
  form.hidden = !prompt;
  if (!prompt) return form.replaceChildren();
  const { number, kind, text, unit } = prompt;
  const [label, input] = field(unit ? `Value, with its unit (${unit}):` : "Number:", { type: "text", required: true });
  // Its number goes with it, so that a late click cannot answer the next prompt.
  const send = button(kind === "enquire" ? "Send" : "It is done", () => {
    if (kind === "enquire" && !input.value.trim()) return input.focus();
    return order(to, "answer", { subject: input.value, prompt: number });
  }, "primary");
  const means = { enquire: [label, send], instruct: [send] }[kind] ?? [element("p", "The station's plug-in takes this answer in its own way.")];
  form.replaceChildren(element("h2", "The run waits for you"), worded("p", text), holding("div", "tools", ...means));
  form.onsubmit = (event) => (event.preventDefault(), send.click());
  // The second half of a double click must not confirm work that nobody has done.
  send.disabled = kind === "instruct";
  setTimeout(() => (send.disabled = false), DOUBLE_CLICK);
  scrollTo(0, 0);
  if (kind === "enquire" && byId("question").hidden) input.focus();
}

function showLog(log, text) {
  const following = log.scrollTop + log.clientHeight >= log.scrollHeight - 20;
  log.textContent = text;
  if (following) log.scrollTop = log.scrollHeight;
}

const showWeek = ({ charts, note, analysing }) => {
  setText("week-note", note);
  part("week", [charts, analysing], (holder) => showCharts(holder, charts, analysing ? "Being computed." : "There is no result yet."));
};

// What holds the run up, and how to go on, have their own places and buttons here.
const withoutCommands = (state) => ({
  ...state,
  doing: state.doing.replace(/ (To go on: nullpoint|nullpoint resume) .*$/, ""),
  warnings: state.warnings.filter((text) => !/^(paused by|waiting for the operator:) /.test(text)),
});

export function openRun(wanted) {
  [name, run, view.chosen, weekDue] = [wanted, null, null, 0];
  for (const id of ["simulated", "run-body", "run-note", "log-section"]) byId(id).hidden = true;
  setText("title", wanted ?? "");
  setText("source", "");
  part("run-tools", [], showTools);
  part("prompt", [], showPrompt);
  showWeek({ charts: [], note: "", analysing: true });
}

export async function followRun(liveRuns) {
  const mine = name;
  if (mine === null) return;
  const state = await get("state", { run: mine, point: view.chosen ?? "" }).catch((error) => ({ problem: error.message }));
  if (mine !== name) return;
  run = state.run ?? run;
  const readable = state.title !== undefined, { status, live, doing, imported, prompt } = run ?? {};
  const starting = "Starting. The instruments are asked who they are, and the bench is made safe.";
  const note = state.problem || (readable ? "" : status === "starting" ? starting : `${sentence(`this run is ${status}`)}: ${doing}`);
  Object.assign(byId("run-note"), { hidden: !note, textContent: note, className: status === "starting" ? "notice" : "error" });
  if (!state.run) return;
  byId("run-body").hidden = !readable;
  if (readable) view.show(withoutCommands(state));
  part("run-tools", [mine, status, live, readable, imported, liveRuns > 1], showTools);
  part("prompt", [mine, prompt], showPrompt);
  byId("log-section").hidden = !state.log;
  part("log", state.log, showLog);
  if (readable && (Date.now() > weekDue || weekOf !== status)) {
    const week = await get("week", { run: mine });
    [weekDue, weekOf] = [week.analysing ? 0 : Date.now() + WEEK_EVERY, status];
    if (mine === name) showWeek(week);
  }
}
