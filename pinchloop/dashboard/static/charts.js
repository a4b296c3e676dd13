// The last minute of MSE and of latency.

import { byId, label, path, scale, ticks } from "./dom.js";

export const HISTORY_S = 60;
const GAP_S = 1;
const LEFT = 42, RIGHT = 14, TOP = 12, BOTTOM = 20;

const positive = (value) => value > 0;

export function drawMse(samples, now) {
  const values = samples.flatMap((sample) => [sample.mse, sample.parked, sample.fixed, sample.result]).filter(positive);
  const [least, most] = values.length ? [Math.min(...values), Math.max(...values)] : [0.1, 1];
  const low = Math.floor(Math.log10(least) * 4 - 0.2) / 4, high = Math.ceil(Math.log10(most) * 4 + 0.2) / 4;
  const plot = frame("mse-chart", now, low, high, logMarks(low, high));
  const line = (className, read) =>
    series(className, samples, plot, (sample) => (read(sample) > 0 ? Math.log10(read(sample)) : null));
  plot.show(
    line("fixed", (sample) => sample.fixed),
    line("parked", (sample) => sample.parked),
    ...["model", "mixed", "csi"].map((source) => line(source, (sample) => (sample.source === source ? sample.mse : 0))),
    series("result", samples.filter((sample) => positive(sample.result)), plot, (sample) => Math.log10(sample.result)),
    ...markLines(samples, plot, low, high),
  );
}

/** A line for each mark. Its label stands to the left, unless the next one's is in the way. */
function markLines(samples, plot, low, high) {
  let free = Infinity;
  return samples.filter((sample) => sample.mark !== null).reverse().flatMap(({ t, mark }) => {
    const x = plot.x(t), line = path("mark", `M${x} ${plot.y(low)}V${plot.y(high) - 8}`), from = x - 7 * mark.length - 8;
    if (x > free || from < 0) return [line];
    free = from;
    return [line, label("mark-label end", x - 4, plot.y(high) - 4, mark)];
  });
}

export function drawLatency(samples, now, deadlineMs) {
  const timed = samples.filter((sample) => sample.latency_ms !== null);
  // One stall must not flatten the rest: a line that leaves the top is cut there.
  const high = Math.min(Math.max(deadlineMs, ...timed.map((sample) => sample.latency_ms)), 3 * deadlineMs) * 1.15;
  const plot = frame("latency-chart", now, 0, high, ticks(0, high, 5).map((value) => [value, value]));
  const misses = samples.filter((sample) => sample.missed).map((sample) => `M${plot.x(sample.t)} 3v5`);
  plot.show(
    path("series deadline", `M${plot.x(now - HISTORY_S)} ${plot.y(deadlineMs)}H${plot.x(now)}`),
    series("latency", timed, plot, (sample) => Math.min(sample.latency_ms, high)),
    path("series missed", misses.join("")),
  );
}

/** Marks for a logarithmic axis, as [exponent, text]. */
function logMarks(low, high) {
  const factors = high - low > 3 ? [1] : high - low > 1.5 ? [1, 3] : [1, 2, 5];
  const found = [];
  for (let power = Math.floor(low); power <= high; power += Math.ceil((high - low) / 6)) {
    for (const factor of factors) {
      const text = `${factor}e${power}`;
      found.push([power + Math.log10(factor), power < -3 ? text : Number(text)]);
    }
  }
  return found.filter(([at]) => low <= at && at <= high);
}

function frame(id, now, low, high, marks) {
  const node = byId(id), { width, height } = node.getBoundingClientRect();
  const x = scale(now - HISTORY_S, now, LEFT, width - RIGHT), y = scale(low, high, height - BOTTOM, TOP);
  const axes = [
    ...marks.flatMap(([at, text]) => [
      path("grid", `M${LEFT} ${y(at)}H${width - RIGHT}`),
      label("end", LEFT - 6, y(at), text),
    ]),
    ...ticks(0, HISTORY_S, width / 110).map((ago) => label("", x(now - ago), height - 7, ago ? `−${ago} s` : "now")),
  ];
  return { x, y, show: (...lines) => node.replaceChildren(...axes, ...lines) };
}

/** A line that breaks where `read` gives null, and where the daemon was silent. */
function series(className, samples, plot, read) {
  let d = "", last = -Infinity;
  for (const sample of samples) {
    const value = read(sample);
    if (value !== null) {
      const point = `${plot.x(sample.t).toFixed(1)} ${plot.y(value).toFixed(1)}`;
      d += sample.t - last > GAP_S ? `M${point}h0` : `L${point}`;
    }
    last = value === null ? -Infinity : sample.t;
  }
  return path(`series ${className}`, d);
}
