// Asks the server for news ten times a second, and shows it.

import { enableButtons, wireButtons } from "./buttons.js";
import { HISTORY_S, drawLatency, drawMse } from "./charts.js";
import { showResults, showWeights } from "./lab.js";
import { showAlerts, showState, showStatus, statusOf } from "./panels.js";
import { Room } from "./room.js";

const PERIOD_MS = 100, TIMEOUT_MS = 2000, GONE_S = 1;

let rig, room, started, seen = 0, samples = [];

async function get(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function fetchNews() {
  const news = await get(`news?seen=${seen}`);
  if (news.started !== started) { // a new server may have another rig
    rig = await get("rig");
    room = new Room(rig.waveguides);
    started = news.started;
  }
  return news;
}

function show({ now, state, silent_s: silent, samples: fresh }) {
  seen = now;
  samples = [...samples, ...fresh].filter((sample) => sample.t > now - HISTORY_S && sample.t <= now);
  if (state === null) {
    showBlind("No daemon", `No daemon has been heard at ${rig.endpoint}. Start \`pinchloop run\` with this rig file.`);
  } else if (silent > GONE_S) {
    showBlind(
      "Daemon gone",
      `The daemon is gone: nothing from ${rig.endpoint} for ${Math.floor(silent)} s. What you see is its last state. ` +
        "This page comes back with it.",
    );
  } else {
    showLive(state);
  }
  if (state) {
    showState(state, rig.emulated && room.fits(state));
    showWeights(state.users);
    showResults(state, samples, now);
  }
  room.draw(state);
  drawMse(samples, now);
  if (state) drawLatency(samples, now, state.timings.deadline_ms);
}

function showLive(state) {
  const alerts = state.problems.map((problem) => ["warn", problem]);
  if (!room.fits(state)) {
    alerts.push(["bad", "The daemon has another rig, so no pinches are drawn. Give `pinchloop watch` its rig file."]);
  }
  document.body.classList.remove("stale");
  showStatus(...statusOf(state));
  showAlerts(alerts);
  enableButtons(state.status);
}

function showBlind(name, explanation) {
  document.body.classList.add("stale");
  showStatus("bad", name, "");
  showAlerts([["bad", explanation]]);
  enableButtons(null);
}

async function refresh() {
  try {
    const news = await fetchNews().catch(() => null);
    if (news) show(news);
    else {
      showBlind(
        "Disconnected",
        "This page cannot reach `pinchloop watch`, so Stop cannot either, and the rig may still be running. " +
          "Check that command and any SSH tunnel. This page comes back with them.",
      );
    }
  } catch (error) { // a page that cannot draw must not look live
    showBlind("Page failed", `This page could not show the daemon's state: ${error}`);
  }
  setTimeout(refresh, PERIOD_MS);
}

wireButtons(() => seen);
refresh();
