// The console's page: its screens, and the bar and banners that are on all of them.

import { byId, element, holding, part, utc } from "../dom.js";
import { showCampaigns } from "./campaigns.js";
import { showQueue, showRuns } from "./lists.js";
import { followRun, openRun } from "./steering.js";
import { addressOf, button, dismiss, get, linkTo, makeSafe, polls, post, refresh, sentence, tell } from "./talk.js";

const EVERY = 1000, PATIENCE = 30_000; // ms
let overview = null, answered = null, shownRun = null;

function showAlarms(holder, [alarms, stations]) {
  holder.hidden = !alarms.length;
  if (holder.hidden) return holder.replaceChildren();
  const safe = ({ name, station }) => button(stations.length > 1 ? `Make safe: ${station}, of ${name}` : "Make the bench safe", () => makeSafe(name));
  holder.replaceChildren(
    element("h2", "A BENCH MAY STILL BE LIVE. Switch its sources off by hand before you touch it."),
    ...alarms.map((text) => element("p", sentence(text))),
    holding("div", "tools", ...stations.filter((each) => each.station).map(safe)),
  );
}

function showBanners({ live, alarms, stations, warning, queue }) {
  part("alarms", [alarms, stations], showAlarms);
  part("live", live.map(({ name, title, status, rehearsal }) => [name, status, rehearsal, title || name]), (holder, runs) => {
    const chip = ([name, status, rehearsal, title]) => linkTo(name, `${rehearsal ? "rehearsal " : ""}${status}: ${title}`, status);
    holder.replaceChildren(...(runs.length ? runs.map(chip) : [element("span", "No run is going on in this folder")]));
  });
  const calling = live.filter((run) => ["waiting", "away"].includes(run.status));
  const calls = calling.filter((run) => run.name !== shownRun).map((run) => [run.name, `${run.title} is ${run.doing}`]);
  part("calls", [calls, warning], (holder) => {
    holder.replaceChildren(...calls.map((each) => linkTo(...each)), ...(warning ? [element("p", warning)] : []));
  });
  const held = queue.entries.length && !queue.going && "queue on hold";
  const state = alarms.length ? "BENCH NOT SAFE" : calling.length ? "NEEDS YOU" : live[0]?.status ?? held;
  document.title = `${state ? `${state} · ` : ""}Nullpoint`;
}

async function look() {
  try {
    const before = overview?.live.map((run) => run.name) ?? [];
    overview = await get("overview", { find: byId("find").value }, PATIENCE);
    if (byId("message").className === "safe" && overview.live.some((run) => !before.includes(run.name))) tell("");
  } catch (error) {
    const since = answered ? ` This page is as it was at ${utc(answered)} UTC.` : "";
    document.title = "NO ANSWER · Nullpoint";
    const command = `nullpoint control "${overview?.live[0]?.name ?? "FILE.h5"}" stop`;
    const mend = `Runs go on without it, but STOP cannot reach them. Start the console again and open its new address, or type in its folder: ${command}`;
    return Object.assign(byId("problem"), { hidden: false, textContent: `${error.message}${since} ${mend}` });
  }
  [answered, byId("problem").hidden] = [Date.now() / 1000, true];
  if (!location.hash) location.replace(overview.live.length ? addressOf(overview.live[0].name) : "#campaigns");
  for (const show of [showBanners, showCampaigns, showQueue, showRuns]) show(overview);
}

// One request at a time, or a slow server would use up the browser's few connections, and STOP would wait.
async function repeat(task) {
  for (;;) {
    let wake;
    const woken = new Promise((resolve) => polls.addEventListener("wanted", (wake = resolve)));
    await Promise.resolve(task()).catch(console.error);
    await Promise.race([woken, new Promise((resolve) => setTimeout(resolve, EVERY))]);
    polls.removeEventListener("wanted", wake);
  }
}

function route() {
  const [screen, name] = location.hash.slice(1).split("/");
  shownRun = screen === "run" && name ? decodeURIComponent(name) : null;
  for (const each of document.querySelectorAll(".screen")) each.hidden = each.id !== `${screen}-screen`;
  for (const each of document.querySelectorAll("nav a")) each.className = each.hash === `#${screen}` ? "here" : "";
  dismiss();
  openRun(shownRun);
  refresh();
}

// It asks nothing, and is never disabled.
byId("stop").onclick = async () => {
  const stopping = post("stop");
  dismiss();
  tell("Stopping…", "busy");
  try {
    tell(await stopping, "safe");
  } catch (error) {
    tell(`${error.message}\nThe sources may still be on. Switch them off by hand.`, "bad");
  }
  refresh();
};
byId("find").oninput = refresh;
addEventListener("hashchange", route);
route();
repeat(look);
repeat(() => byId("problem").hidden && followRun(overview?.live.length ?? 0));
