// The bench: its mounts, devices, queue and calibration.

import { get, post } from "../api.js";
import { changeDetector, fill, h, redraw } from "../dom.js";
import { age, fixed, runLink, runTitle } from "../format.js";
import { badge, button, card, heading, problemLine, table } from "../parts.js";
import { watch } from "../state.js";
import { calibrationStanding } from "./calibration.js";
import { mountsCard } from "./controls.js";
import { runControls } from "./run-controls.js";

const MOST_SHOWN = 20;

export async function benchView(root, { signal }) {
  const [devices, calibration, optics, problem] = [h("div.wraps"), h("div.stack"), h("div"), problemLine()];
  const check = button("Check devices", problem, () => post("bench/check"), "button.push");
  fill(root, heading("Bench"), h("div.columns.wide-first",
    h("div.stack", mountsCard(signal), card(null, h("div.row.middle", h("h2", "Devices"), check), problem, devices)),
    h("div.stack", queueCard(signal), card("Calibration", calibration), card("Optics in force", optics))));
  watch(signal, ({ bench }) => {
    const known = bench.devices.map(({ angle_deg, ...rest }) => rest);
    redraw(devices, known, () => table(["Device", "State", "Instrument", "Driver and port"], known.map(deviceRow)));
    redraw(calibration, [bench.calibration, bench.calibration && age(bench.calibration.created_at)], () => [
      calibrationStanding(bench.calibration),
      h("div.row", h("a.button", { href: "#/new/calibration" }, "Calibrate")),
    ]);
    redraw(optics, bench.arms, () => table(["Plate", ">Retardance", ">Zero", ">Sense"], bench.arms.flatMap((arm) => arm.plates.map(plateRow))));
  });
}

function plateRow(plate) {
  return [plate.mount, `${fixed(plate.retardance_deg, 1)}°`, `${fixed(plate.zero_deg, 2)}°`, plate.sense > 0 ? "+" : "−"];
}

function deviceRow({ name, connected, fault, warning, identity, driver, port }) {
  return [
    [h("strong", name), (fault || warning) && h("p.problem", fault || warning)],
    // A pause or a stop closes the ports, and the next use opens them again.
    fault ? badge("fault", "bad") : connected ? badge("connected", "good") : badge(identity ? "idle" : "not connected"),
    identity && [identity.model, identity.serial && h("small", ` ${identity.serial}`)],
    h("small", [driver, port].filter(Boolean).join(" · ")),
  ];
}

function queueCard(signal) {
  const [list, problem] = [h("div"), problemLine()];
  let waiting = new Map();
  const queueChanged = changeDetector();
  const show = ({ bench, run }) => {
    const queued = bench.queue.slice(0, MOST_SHOWN).map((id) => waiting.get(id) ?? { id, name: id, status: "queued" });
    const runs = [run, ...queued].filter(Boolean);
    const item = (each) => h("li", badge(each.status), h("a", { href: runLink(each.id) }, runTitle(each)), h("div.row", runControls(each, problem)));
    redraw(list, [runs.map(({ id, name, status }) => [id, name, status]), bench.queue.length], () => [
      runs.length ? h("ul.plain.queue", runs.map(item)) : h("p.muted", "Nothing is running or waiting."),
      bench.queue.length > MOST_SHOWN && h("a", { href: "#/history?status=queued" }, `All ${bench.queue.length} waiting runs`),
    ]);
  };
  watch(signal, async (state) => {
    show(state);
    if (!queueChanged(state.bench.queue) || !state.bench.queue.length) return;
    // Without the names the queue still shows the ids.
    const runs = await get("runs", { status: "queued", limit: 1000 }).catch(() => []);
    waiting = new Map(runs.map((run) => [run.id, run]));
    show(state);
  });
  return h("section.card.queue-card", h("div.row.middle", h("h2", "Queue"), h("a.button.primary.push", { href: "#/new" }, "New run")), list, problem);
}
