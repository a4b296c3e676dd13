// Stop, Resume, Home and Sound. Stop is never disabled, and asks nothing first.

import { byId, fill } from "./dom.js";

const TIMEOUT_MS = 6000, SHOWN_MS = 3000;
const NOT_STOPPED = "The rig is NOT stopped: cut the power to its actuators.";

let latest = 0; // only the last press may speak, so that an older answer never covers Stop's

/** seen: gives the server's clock in the news on show */
export function wireButtons(seen) {
  for (const name of ["stop", "resume", "home", "sound"]) byId(name).onclick = () => press(name, seen());
  byId("answer").onclick = () => (byId("answer").hidden = true);
}

/** status: the daemon's, or null while it is not known */
export function enableButtons(status) {
  byId("resume").disabled = status !== "stopped" && status !== "manual";
  for (const name of ["home", "sound"]) byId(name).disabled = [null, "stopped", "waiting"].includes(status);
}

async function press(name, seen) {
  const number = ++latest, title = byId(name).textContent;
  const say = (tone, text) => {
    if (number !== latest) return;
    Object.assign(byId("answer"), { className: tone, hidden: !text });
    fill("answer", text);
  };
  const answer = send(name, seen);
  say("busy", `Sending ${title}…`);
  const refusal = await answer;
  if (refusal === null) {
    say("good", `The daemon took ${title}.`);
    setTimeout(say, SHOWN_MS, "", "");
  } else if (name === "stop") {
    say("bad", `${NOT_STOPPED} ${refusal.replace(NOT_STOPPED, "")}`);
  } else {
    say("warn", `${title} failed. ${refusal}`);
    setTimeout(say, 4 * SHOWN_MS, "", "");
  }
}

/** Null if the daemon took the command; else why not. */
async function send(name, seen) {
  try {
    const options = { method: "POST", priority: "high", keepalive: true, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await fetch(`command/${name}?seen=${seen}`, options);
    return response.ok ? null : await response.text();
  } catch {
    return "The dashboard's server did not answer.";
  }
}
