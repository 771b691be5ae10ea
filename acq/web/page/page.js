// The page of `nullpoint watch`.

import { byId, utc } from "./dom.js";
import { RunView } from "./run.js";

const EVERY = 2000; // ms
const view = new RunView(poll);
let state = null, timer = 0, asked = 0, answered = null;

function complain(text, calmly = false) {
  byId("problem").className = calmly ? "calm" : "";
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
}

async function poll() {
  clearTimeout(timer);
  const mine = ++asked;
  try {
    const reply = await fetch(view.chosen === null ? "state" : `state?point=${view.chosen}`, { signal: AbortSignal.timeout(120_000) });
    const fresh = await reply.json();
    if (mine !== asked) return;
    if (fresh.title !== undefined) {
      [state, answered] = [fresh, Date.now() / 1000];
      document.title = `${state.simulated ? "SIMULATED: " : ""}${state.status} · ${state.title}`;
      view.show(state);
    }
    complain(fresh.problem);
  } catch {
    if (mine !== asked) return;
    if (state?.status === "complete" && !state.analysing) {
      return complain("The run is complete, and this page's server has ended. nullpoint watch starts a new one.", true);
    }
    const since = answered ? ` since ${utc(answered)} UTC` : "";
    complain(`This page has not been updated${since}: its server does not answer. nullpoint watch starts a new one.`);
  }
  timer = setTimeout(poll, state?.analysing ? EVERY / 5 : EVERY);
}

poll();
