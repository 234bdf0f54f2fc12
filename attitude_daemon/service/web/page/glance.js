// What is read at a glance: the verdict, the compass rose, the horizon and the heave.

import { UNKNOWN, bearing, byId, known, plain, setText, signed, svg, unwrapped } from "./dom.js";

const UNITS_PER_PITCH_DEGREE = 3;
const GAUGE_HALF_HEIGHT = 90;
const GAUGE_RANGES_M = [0.5, 1, 2, 5, 10, 20];
const KNOTS_PER_M_S = 3600 / 1852;

let roseDeg = 0;
let gaugeRangeM = 0;

function tick(degrees, length, major) {
  const d = `M0-99v${length}`;
  return svg("path", { class: major ? "tick major" : "tick", d, transform: `rotate(${degrees})` });
}

export function drawScales() {
  for (let degrees = 0; degrees < 360; degrees += 2) {
    byId("rose").append(tick(degrees, degrees % 10 ? 5 : 10, degrees % 10 === 0));
    if (degrees % 30) continue;
    const cardinal = "NESW"[degrees / 90];
    const kind = degrees === 0 ? "cardinal north" : cardinal ? "cardinal" : "";
    byId("rose").append(svg("text", { class: kind, y: -75, transform: `rotate(${degrees})` }, cardinal ?? degrees));
  }
  for (const degrees of [-45, -30, -20, -10, 0, 10, 20, 30, 45]) {
    byId("rolled").append(tick(degrees, degrees % 30 ? 8 : 13, true));
  }
  for (const degrees of [-20, -15, -10, -5, 5, 10, 15, 20]) {
    const [y, half] = [-degrees * UNITS_PER_PITCH_DEGREE, degrees % 10 ? 8 : 18];
    const rung = svg("path", { class: "tick", d: `M${-half} ${y}H${half}` });
    const labels = degrees % 10 ? [] : [-28, 28].map((x) => svg("text", { x, y }, Math.abs(degrees)));
    byId("pitched").append(svg("g", { class: degrees < 0 ? "below" : "" }, rung, ...labels));
  }
  fitGauge(0);
}

/** Gives the gauge the smallest range that holds this heave. */
export function fitGauge(largestM) {
  const rangeM = GAUGE_RANGES_M.find((range) => range >= largestM) ?? GAUGE_RANGES_M.at(-1);
  if (rangeM === gaugeRangeM) return;
  gaugeRangeM = rangeM;
  const marks = [-1, -0.5, 0, 0.5, 1].flatMap((share) => {
    const y = -share * GAUGE_HALF_HEIGHT;
    const line = svg("path", { class: share ? "tick" : "tick major", d: `M-14 ${y}H14` });
    return [line, svg("text", { x: -32, y }, String(share * rangeM).replace("-", "−"))];
  });
  byId("gauge-scale").replaceChildren(...marks);
}

export function showVerdict(state, verdict, reason, advice) {
  document.body.dataset.state = state;
  setText("verdict", verdict);
  setText("reason", reason);
  setText("advice", advice ?? "");
}

export function showSolution(solution, advice, axes) {
  const inWords = (code) => code[0].toUpperCase() + code.slice(1).replaceAll("_", " ");
  const reason = (solution.reason ?? "").replace(/^\w+/, inWords);
  if (solution.status === "fixed") {
    const words = `Fixed with ${solution.antennas} antennas and ${solution.satellites} satellites`;
    showVerdict("fixed", "Heading valid", words);
  } else if (solution.status === "coasting") {
    showVerdict("coasting", "Valid, carried by a sensor", reason, advice);
  } else {
    showVerdict("none", "No heading", reason, advice);
  }
  showNumbers(solution, axes);
}

/** An empty solution blanks them all. */
export function showNumbers(solution, axes = {}) {
  const deviation = (sd, unit, absent) => (known(sd) ? `± ${Math.max(sd, 0.01).toFixed(2)}${unit}` : absent ?? "");
  setText("time", solution.time_utc ? `${solution.time_utc.slice(0, 19).replace("T", " ")} UTC` : "");
  setText("heading", bearing(solution.heading_deg, 1));
  setText("heading-sd", deviation(solution.heading_sd_deg, "° true"));
  for (const axis of ["pitch", "roll"]) {
    const absent = axes[axis] === "not fitted" ? "not fitted" : known(solution.heading_deg) ? "too loose" : "";
    setText(axis, signed(solution[`${axis}_deg`], 1, "°"));
    setText(`${axis}-sd`, deviation(solution[`${axis}_sd_deg`], "°", absent));
  }
  setText("heave", signed(solution.heave_m, 2, " m"));
  setText("heave-sd", deviation(solution.heave_sd_m, " m", solution.status === "fixed" ? "settling" : ""));
  setText("turn", signed(solution.rate_of_turn_deg_s, 1, "°/s"));
  setText("course", bearing(solution.course_deg, 0));
  setText("speed", known(solution.speed_m_s) ? plain(solution.speed_m_s * KNOTS_PER_M_S, 1, " kn") : UNKNOWN);
  moveInstruments(solution);
}

/** An instrument without its value is blank: one that stood still would look like a steady vessel. */
function moveInstruments({ heading_deg, pitch_deg, roll_deg, heave_m }) {
  byId("compass").classList.toggle("blank", !known(heading_deg));
  byId("horizon").classList.toggle("blank", !known(pitch_deg) && !known(roll_deg));
  byId("gauge").classList.toggle("blank", !known(heave_m));
  roseDeg = unwrapped(heading_deg ?? roseDeg, roseDeg);
  byId("rose").style.transform = `rotate(${-roseDeg}deg)`;
  byId("rolled").style.transform = `rotate(${-(roll_deg ?? 0)}deg)`;
  byId("pitched").style.transform = `translateY(${(pitch_deg ?? 0) * UNITS_PER_PITCH_DEGREE}px)`;
  const share = Math.max(-1, Math.min((heave_m ?? 0) / gaugeRangeM, 1));
  byId("gauge-bar").style.transform = `scaleY(${share})`;
  byId("gauge-mark").style.transform = `translateY(${-share * GAUGE_HALF_HEIGHT}px)`;
}
