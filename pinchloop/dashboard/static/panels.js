// The page's words and figures.

import { byId, count, figure, fill, html } from "./dom.js";

const STATUSES = {
  running: ["good", "Running", "The policy is in control."],
  idle: ["", "Idle", "There are no users."],
  stopped: ["bad", "Stopped", "Nothing is commanded until Resume."],
  waiting: ["bad", "Waiting for a board", "No board answers."],
  manual: ["busy", "Manual", "The pinches are held where a move put them, until Resume."],
  sounding: ["busy", "Sounding", "The pinches step through their slots for the receiver."],
  degraded: ["warn", "Degraded", "A board, waveguide or slot has failed. The rest go on."],
};
const SOURCES = { model: "predicted", csi: "from CSI", mixed: "partly from CSI" };
const COUNTERS = {
  updates: "Updates",
  rejected: "Rejected messages",
  overflowed: "Updates dropped",
  wild_fixes: "Wild fixes ignored",
  recording_dropped: "Dropped from recording",
};

const phrases = (...lists) => lists.map((words) => words.join("\u00a0")).join("\u00a0· "); // each kept on one line

export function showStatus(tone, name, meaning) {
  byId("status").className = tone;
  fill("status", name);
  fill("meaning", meaning);
  document.title = `${name} · pinchloop`;
}

/** alerts: [tone, text] pairs */
export function showAlerts(alerts) {
  fill("alerts", ...alerts.map(([tone, text]) => html("li", tone, text)));
}

export function showState(state, emulated) {
  const { timings, counters } = state, decided = counters.decisions > 0;
  fill("mse-label", state.mse_source ? `MSE, ${SOURCES[state.mse_source]}` : "MSE");
  fill("mse", figure(state.mse));
  fill("baselines", phrases(["parked", figure(state.mse_parked)], ["fixed", "array", figure(state.mse_fixed_array)]));
  fill("method", state.method ?? "–");
  fill("policy", `policy: ${state.policy}${state.optimal ? " · proven optimal" : ""}`);
  fill("latency", decided ? `${timings.total_ms.toFixed(2)} ms` : "–");
  byId("latency").className = timings.total_ms > timings.deadline_ms ? "bad" : "";
  const stages = ["intake", "search", "command"].map((name) => [name, timings[`${name}_ms`].toFixed(2)]);
  fill("stages", phrases(...stages));
  fill("missed", count(counters.missed_deadlines));
  const cause = timings.late_stage ? [["last", "cause:", timings.late_stage]] : [];
  fill("decisions", phrases(["of", count(counters.decisions), "decisions"], ...cause));
  fill("boards", ...state.boards.map((board) => boardRow(board, state, emulated)));
  fill(
    "counters",
    ...Object.entries(COUNTERS).flatMap(([key, name]) => [
      html("dt", "", name),
      html("dd", key !== "updates" && counters[key] ? "warn" : "", count(counters[key])),
    ]),
  );
}

/** [tone, name, meaning]. A stop is only as good as the boards' word for it. */
export function statusOf(state) {
  if (state.status === "stopped" && !state.boards.every((board) => board.online && board.stopped)) {
    return ["bad", "Stop not confirmed", "The daemon has stopped, but not every board has confirmed it."];
  }
  return STATUSES[state.status] ?? ["warn", state.status, ""];
}

function boardRow(board, state, emulated) {
  const failed = board.waveguides.filter((m) => state.failed_waveguides.includes(m));
  const slots = state.failed_slots.filter(([m]) => board.waveguides.includes(m)).length;
  let [tone, health] = ["good", "online"];
  if (!board.online) [tone, health] = ["bad", "offline"];
  else if (board.stopped) [tone, health] = ["bad", "stopped"];
  else if (board.problem || failed.length || slots) [tone, health] = ["warn", "degraded"];
  const details = [`waveguide${board.waveguides.length > 1 ? "s" : ""} ${ranges(board.waveguides)}`];
  if (board.online && failed.length) details.push(`out of use: ${ranges(failed)}`);
  if (slots) details.push(`failed slots: ${slots}`);
  const name = emulated ? `${board.name} (emulated)` : board.name;
  return html("li", tone, html("span", "", name), html("strong", "", health), html("p", "", details.join(" · ")));
}

/** [0, 1, 2, 5] as "0–2, 5". */
function ranges(numbers) {
  const runs = [];
  for (const number of numbers) {
    if (runs.at(-1)?.at(-1) === number - 1) runs.at(-1)[1] = number;
    else runs.push([number]);
  }
  return runs.map((run) => run.join("–")).join(", ");
}
