// What goes to the lab's transmitters, and what the lab has measured and marked.

import { byId, count, figure, fill, html, path, svg } from "./dom.js";

const RADIUS = 20, RECENT_S = 1, OLD_S = 5;

export function showWeights(users) {
  const steered = users.filter((user) => typeof user.followed === "boolean");
  byId("weights-card").hidden = byId("key-lost").hidden = !steered.length;
  fill("followed", `${steered.filter((user) => user.followed).length} of ${steered.length} followed`);
  fill("weights", ...steered.map(weightTile));
}

/** The weight as a pointer in the unit circle. */
function weightTile({ id, followed, weight }) {
  const circle = svg("circle", "dial", { r: RADIUS }), dial = svg("svg", "", { viewBox: "-22 -22 44 44" }, circle);
  if (weight) {
    const length = RADIUS * weight.size;
    dial.append(path("weight", `M0 0L${length * Math.cos(weight.phase)} ${-length * Math.sin(weight.phase)}`));
  }
  const sent = weight ? `${weight.size.toFixed(2)} · ${weight.offset_hz.toFixed(1)} Hz` : "no weight";
  const verdict = html("span", followed ? "good" : "warn", followed ? "followed" : "not followed");
  return html("li", "", dial, html("div", "", html("strong", "", id), html("p", "", sent), verdict));
}

export function showResults({ t, results, mark }, samples, now) {
  const mse = results.find((result) => result.name === "mse");
  byId("measured").hidden = !mse;
  if (mse) {
    const recent = samples.filter((sample) => sample.t > now - RECENT_S && sample.result !== null);
    const mean = recent.reduce((sum, sample) => sum + sample.result, 0) / recent.length;
    fill("result", figure(recent.length ? mean : mse.latest));
    fill("result-note", recent.length ? "over the last second" : `latest, ${ago(mse.age_s)}`);
  }
  byId("results-card").hidden = !results.length && !mark;
  fill("results", ...results.map(resultTile));
  fill("mark", mark ? `Mark ${mark.count}, ${ago(t - mark.t)}: ${mark.label}` : "");
}

function resultTile({ name, latest, sum, count: number, age_s: age }) {
  const old = age === null || age > OLD_S;
  const note = `mean ${figure(sum / number)} of ${count(number)}${old ? ` · ${ago(age)}` : ""}`;
  const lines = [html("p", "", name), html("strong", "", figure(latest)), html("p", "", note)];
  return html("li", old ? "old" : "", html("div", "", ...lines));
}

/** seconds: null for a time before the dashboard began */
function ago(seconds) {
  return seconds === null ? "from earlier" : `${count(Math.max(Math.floor(seconds), 0))} s ago`;
}
