// One arm's state in the Bloch sphere: D is +x, R is +y and H is +z.

import { h, svg } from "../dom.js";
import { measured } from "../format.js";
import { facts } from "../parts.js";

const RADIUS = 76;
const [TURN, TILT] = [0.5, 0.33];
const POLES = { D: [1, 0, 0], A: [-1, 0, 0], R: [0, 1, 0], L: [0, -1, 0], H: [0, 0, 1], V: [0, 0, -1] };

function place([x, y, z]) {
  const across = y * Math.cos(TURN) - x * Math.sin(TURN);
  const nearer = x * Math.cos(TURN) + y * Math.sin(TURN);
  return [RADIUS * across, RADIUS * (nearer * Math.sin(TILT) - z * Math.cos(TILT))];
}

/** `vector` is three metrics. */
export function blochSphere(name, vector) {
  const [x, y, z] = vector.map((metric) => metric.value);
  const [tip, foot] = [place([x, y, z]), place([x, y, 0])];
  const equator = (sweep) => `M${-RADIUS} 0A${RADIUS} ${RADIUS * Math.sin(TILT)} 0 0 ${sweep} ${RADIUS} 0`;
  const pole = ([label, direction]) => {
    const end = place(direction);
    const out = 1 + (direction[2] ? 16 : direction[1] ? 20 : 13) / Math.hypot(...end);
    return [svg("path.behind", { d: `M0 0L${end}` }), svg("circle.pole", { cx: end[0], cy: end[1], r: 2 }), svg("text.middle-anchor", { x: end[0] * out, y: end[1] * out + 4 }, label)];
  };
  const image = svg("svg", { viewBox: "-100 -100 200 200", role: "img", "aria-label": `Bloch sphere of ${name}` },
    svg("circle.globe", { r: RADIUS }),
    svg("path.behind", { d: equator(1) }),
    svg("path.axis", { d: equator(0) }),
    Object.entries(POLES).map(pole),
    svg("path.rule", { d: `M0 0L${foot}L${tip}` }),
    svg("path.vector", { d: `M0 0L${tip}` }),
    svg("circle.vector", { cx: tip[0], cy: tip[1], r: 3 }));
  const parts = ["D−A", "R−L", "H−V"].map((axis, index) => [axis, measured(vector[index])]);
  return h("figure", image, h("figcaption", h("strong", name), facts(parts)));
}
