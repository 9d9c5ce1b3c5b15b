// The calibration in force, the others, and the fit of any one of them.

import { get, runPath } from "../api.js";
import { changeDetector, fill, h, redraw } from "../dom.js";
import { age, fixed, moment, runLink, sentence } from "../format.js";
import { badge, card, heading, problemLine, simulatedMark, table } from "../parts.js";
import { watch } from "../state.js";
import { acceptance, fitParts } from "./calibration-fit.js";
import { findingsDoubts } from "./findings.js";

const MOST_LISTED = 20;
const REFRESH_MS = 5000;
const ORIGINS = { scan: "Scan", darks: "Dark counts", files: "Files" };
const linkTo = (id) => `#/calibration/${encodeURIComponent(id)}`;

export function calibrationStanding(calibration) {
  if (!calibration) return h("p", badge("not calibrated", "doubt"), " The optics are taken as the bench file gives them.");
  const when = [" ", h("a", { href: linkTo(calibration.id) }, calibration.id), `, measured ${age(calibration.created_at)}.`];
  if (!calibration.stale) return h("p", badge("in force", "good"), when);
  return h("p", badge("stale", "bad"), when, " The bench file's optics have changed since, so it is not used.");
}

export async function calibrationView(root, { argument, signal }) {
  const [standing, list, detail, problem] = [h("div"), h("div.wraps"), h("div.stack"), problemLine()];
  const start = (kind, text, selector = "a.button") => h(selector, { href: `#/new/${kind}` }, text);
  fill(root, heading("Calibration"),
    card(null, standing, h("div.row", start("calibration", "Calibrate", "a.button.primary"), start("calibration_check", "Calibration check"), start("darks", "Dark counts"))),
    problem, detail, card("All calibrations", list));
  let [shown, leaving] = [null, new AbortController()];
  const changed = changeDetector();
  signal.addEventListener("abort", () => leaving.abort());

  async function load(inForce) {
    const records = await get("calibrations", { limit: MOST_LISTED });
    redraw(list, [records.map((each) => [each.id, each.accepted_at]), inForce], () =>
      records.length ? table(["Calibration", "Measured", "From", "Fit", "State"], records.map((each) => row(each, inForce))) : h("p.muted", "None yet."));
    const id = argument || records[0]?.id;
    if (!id || id === shown) return;
    const record = records.find((each) => each.id === id) ?? (await get(`calibrations/${encodeURIComponent(id)}`));
    const findings = record.origin === "files" ? null : (await get(runPath(id))).findings;
    if (signal.aborted) return;
    leaving.abort();
    [shown, leaving] = [id, new AbortController()];
    fill(detail, details(record, findings, leaving.signal));
  }

  watch(signal, ({ bench, lost }) => {
    redraw(standing, [bench.calibration, bench.calibration && age(bench.calibration.created_at)], () => calibrationStanding(bench.calibration));
    // A calibration appears a little after its run has given up the bench, hence the clock.
    if (lost || document.hidden || !changed([bench.calibration, bench.run, Math.floor(Date.now() / REFRESH_MS)])) return;
    load(bench.calibration).then(() => fill(problem), (error) => fill(problem, sentence(error.message)));
  });
}

function row(record, inForce) {
  const current = record.id === inForce?.id;
  const state = current ? (inForce.stale ? badge("stale", "bad") : badge("in force", "good")) : badge(record.accepted_at ? "replaced" : "not accepted");
  return [
    [h("a", { href: linkTo(record.id) }, record.id), " ", record.simulated && simulatedMark()],
    moment(record.created_at),
    ORIGINS[record.origin],
    record.optics && badge(record.optics.verdict),
    state,
  ];
}

function details(record, findings, signal) {
  const darks = Object.entries(record.dark_rates_hz).map(([name, hz]) => [name, fixed(hz, 1)]);
  const darksCard = darks.length > 0 && card("Dark rates", table(["Detector", ">Rate (/s)"], darks));
  return [
    h("div.heading", h("h2", `Calibration ${record.id}`), record.simulated && simulatedMark(), h("span.muted", `${ORIGINS[record.origin]}, ${moment(record.created_at)}`),
      findings && h("a", { href: runLink(record.id) }, "Its run")),
    (findings ?? record.optics) && findingsDoubts(findings ?? record.optics),
    acceptance(record, signal, findings ?? {}),
    record.optics ? fitParts(record.optics, findings?.changes?.length ? findings.changes : null, darksCard) : darksCard,
  ];
}
