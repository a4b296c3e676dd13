// The room from above: waveguides, slots, pinches and users.

import { byId, fill, label, path, scale, svg, ticks } from "./dom.js";

const LEFT = 34, RIGHT = 84, TOP = 24, BOTTOM = 34;
const PITCH = 15, LEAST_SPAN = 120; // pixels between waveguides and across them all, below which y is stretched
const NAMED_USERS = 24, NAME_LENGTH = 16;

const clamp = (value, [low, high]) => Math.min(Math.max(value, low), high);
const extent = (values) => [Math.min(...values), Math.max(...values)];
const square = (className, x, y, side) =>
  svg("rect", className, { x: x - side / 2, y: y - side / 2, width: side, height: side, rx: 2 });

export class Room {
  constructor(waveguides) {
    this.waveguides = waveguides;
    const x = extent(waveguides.flatMap((guide) => [guide.feed, guide.slots[0], guide.slots.at(-1)]));
    const y = extent(waveguides.map((guide) => guide.y));
    const reach = Math.max(x[1] - x[0], y[1] - y[0], 20) / 4;
    // The view grows to hold users near the rig, and never shrinks, so that it keeps still.
    this.view = { x, y };
    this.limit = { x: [x[0] - reach, x[1] + reach], y: [y[0] - reach, y[1] + reach] };
    byId("room").style.setProperty("--waveguides", waveguides.length);
  }

  /** Whether a state can be about this rig. */
  fits(state) {
    const exists = (slot, m) => slot === null || slot < this.waveguides[m].slots.length;
    return (
      state.target.length === this.waveguides.length &&
      [state.target, state.actual].every((slots) => slots.every(exists)) &&
      state.failed_slots.every(([m, slot]) => exists(slot, m))
    );
  }

  draw(state) {
    const users = state?.users ?? [], placed = users.filter((user) => user.x !== null);
    const ours = state && this.fits(state) ? state : null;
    const stretch = this.#frame(placed);
    fill(
      "room",
      ...this.#axes(),
      ...this.waveguides.flatMap((guide, m) => this.#waveguide(guide, ours?.failed_waveguides.includes(m))),
      ...(ours?.failed_slots ?? []).map(([m, slot]) => this.#failedSlot(this.waveguides[m], slot)),
      ...(ours ? this.waveguides.flatMap((guide, m) => this.#pinch(guide, m, ours)) : []),
      ...placed.map((user) => this.#user(user, placed.length <= NAMED_USERS)),
    );
    const unplaced = users.filter((user) => user.x === null).map((user) => short(user.id));
    const notes = [`${users.length} ${users.length === 1 ? "user" : "users"}.`];
    if (placed.length) notes.push(`Largest σ: ${Math.max(...placed.map((user) => user.sigma_m)).toPrecision(2)} m.`);
    if (unplaced.length) {
      notes.push(`Known from CSI alone: ${unplaced.length > 8 ? unplaced.length : unplaced.join(", ")}.`);
    }
    notes.push(stretch > 1.05 ? `Metres, with y stretched ${stretch.toFixed(1)} times.` : "Metres, to scale.");
    fill("room-note", notes.join(" "));
  }

  /** Fit the view to the element, and return how much y is stretched. */
  #frame(users) {
    for (const axis of ["x", "y"]) {
      this.view[axis] = extent([...this.view[axis], ...users.map((user) => clamp(user[axis], this.limit[axis]))]);
    }
    const { width, height } = byId("room").getBoundingClientRect(), { x, y } = this.view;
    const [across, down] = [width - LEFT - RIGHT, height - TOP - BOTTOM];
    const [length, span] = [x, y].map(([low, high]) => Math.max(high - low, 0.1));
    const [first, last] = extent(this.waveguides.map((guide) => guide.y));
    const legible = last > first ? Math.max(PITCH * (this.waveguides.length - 1), LEAST_SPAN) / (last - first) : 0;
    this.perX = Math.min(across / length, down / span);
    this.perY = Math.min(Math.max(this.perX, legible), down / span);
    const [midX, midY] = [x, y].map(([low, high]) => (low + high) / 2);
    this.x = scale(midX, midX + 1, LEFT + across / 2, LEFT + across / 2 + this.perX);
    this.y = scale(midY, midY + 1, TOP + down / 2, TOP + down / 2 - this.perY);
    this.box = { left: this.x(x[0]), right: this.x(x[1]), top: this.y(y[1]), bottom: this.y(y[0]) };
    return this.perY / this.perX;
  }

  #axes() {
    const { left, right, top, bottom } = this.box, { x, y } = this.view;
    const marks = ([low, high], count) => (high > low ? ticks(low, high, count) : [low]);
    return [
      ...marks(x, (right - left) / 60).flatMap((value) => [
        path("grid", `M${this.x(value)} ${top - 8}V${bottom + 12}`),
        label("", this.x(value), bottom + 23, value),
      ]),
      ...marks(y, (bottom - top) / 36).map((value) => label("end", left - 16, this.y(value), value)),
      label("end", right + 30, top - 14, "#"),
      label("start", right + 38, top - 14, "slot"),
      ...this.waveguides.map((guide, m) => label("number end", right + 30, this.y(guide.y), m)),
    ];
  }

  #waveguide(guide, failed) {
    const y = this.y(guide.y), feed = this.x(guide.feed), disabled = new Set(guide.disabled);
    const [from, to] = extent([feed, this.x(guide.slots[0]), this.x(guide.slots.at(-1))]);
    const distinct = (to - from) / guide.slots.length >= 3;
    const marks = distinct ? guide.slots.map((x, slot) => (disabled.has(slot) ? "" : `M${this.x(x)} ${y - 3}v6`)) : [];
    return [
      path(failed ? "waveguide failed" : "waveguide", `M${from} ${y}H${to}`),
      path("slots", marks.join("")),
      path("feed", `M${feed - 10} ${y - 4}l8 4l-8 4z`),
    ];
  }

  #failedSlot(guide, slot) {
    return path("failed-slot", `M${this.x(guide.slots[slot]) - 4} ${this.y(guide.y) - 4}l8 8m0 -8l-8 8`);
  }

  #pinch(guide, m, state) {
    const actual = state.actual[m], target = state.target[m], believed = state.pinch_x_m[m];
    const y = this.y(guide.y), at = (slot) => this.x(guide.slots[slot]);
    const side = this.waveguides.length > 8 ? 10 : 13, moving = target !== null && target !== actual;
    const parts = [];
    if (moving && believed !== null) parts.push(path("travel", `M${this.x(believed)} ${y}H${at(target)}`));
    if (target !== null) parts.push(square("target", at(target), y, side + 3));
    if (actual !== null) parts.push(square("actual", at(actual), y, side));
    else if (believed !== null) parts.push(square("believed", this.x(believed), y, side));
    const text = moving ? `${actual ?? ""}→${target}` : (actual ?? "?");
    const title = svg("title", "", {}, `Waveguide ${m}: slot ${actual ?? "unconfirmed"}, target ${target ?? "none"}`);
    return [svg("g", "pinch", {}, title, ...parts, label("slot-number start", this.box.right + 38, y, text))];
  }

  #user(user, named) {
    const [inX, inY] = [clamp(user.x, this.view.x), clamp(user.y, this.view.y)];
    const cx = this.x(inX), cy = this.y(inY), outside = inX !== user.x || inY !== user.y;
    const place = `${user.x.toFixed(2)}, ${user.y.toFixed(2)}`;
    const parts = [svg("title", "", {}, `${user.id} at ${place} m, σ = ${user.sigma_m.toPrecision(2)} m`)];
    const radii = { rx: 2 * user.sigma_m * this.perX, ry: 2 * user.sigma_m * this.perY };
    if (!outside) parts.push(svg("ellipse", "uncertainty", { cx, cy, ...radii }));
    parts.push(svg("circle", user.followed === false ? "user lost" : "user", { cx, cy, r: 4.5 }));
    if (named) {
      const text = outside ? `${short(user.id)} (outside, at ${place})` : short(user.id);
      const leftward = cx > (this.box.left + this.box.right) / 2;
      parts.push(label(leftward ? "name end" : "name start", cx + (leftward ? -7 : 7), cy - 9, text));
    }
    return svg("g", "", {}, ...parts);
  }
}

function short(id) {
  const letters = [...id];
  return letters.length > NAME_LENGTH ? `${letters.slice(0, NAME_LENGTH - 1).join("")}…` : id;
}
