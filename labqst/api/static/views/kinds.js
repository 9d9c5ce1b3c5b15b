// What the form for each kind of run says, and which options it puts first.

export const STATE_HINT = "A name such as phi+, a label such as HD, or amplitudes such as 1,0,0,1j.";
export const COMMON = ["name", "tags", "notes", "priority"];
export const ANALYSIS = {
  target: { hint: STATE_HINT, placeholder: "none" },
  resamples: { hint: "For the error bars; 0 gives none." },
  drift: { label: "Allow for drift" },
};

export function kindLayouts(bench) {
  const analysers = bench.arms.flatMap((arm) => arm.plates.map((plate) => plate.mount));
  const extra = bench.devices.map(({ name }) => name).filter((name) => name !== "counter" && !analysers.includes(name));
  const arm = { choices: bench.arms.map(({ name }) => [name, name]), blank: `The last (${bench.arms.at(-1).name})` };
  return {
    tomography: {
      says: "Measures the density matrix, at the settings that give the least error on these plates.",
      either: { label: "Length set by", ways: { "Gate per setting": ["gate_s"], "Total time": ["total_s"], Precision: ["precision", "max_s"] } },
      leading: ["target"],
      omit: ["rate_hz"],
      about: {
        ...ANALYSIS,
        expected_state: { placeholder: "the target" },
        gate_s: { value: 1, hint: "Counting time per setting." },
        total_s: { label: "Total time (s)", value: 120, required: true },
        precision: { value: 0.002, required: true },
        max_s: { label: "At most (s)", placeholder: "3600" },
        settings: { label: "Settings per arm", placeholder: "automatic", hint: "" },
        custom: { label: "Own settings", placeholder: "HH, HV, …", hint: "Labels, or a JSON list of mount angles." },
        exchange_ports: { hint: "Measure each setting with the ports exchanged too, so that efficiencies cancel." },
      },
    },
    fringe: {
      says: "Turns one arm's analyser round a circle, and fits the visibility.",
      leading: ["gate_s", "arm", "points"],
      about: { arm, target: ANALYSIS.target, fixed: { label: "Other arms at", placeholder: "H, D" } },
    },
    chsh: {
      says: "Measures S, in the directions that suit the target.",
      leading: ["gate_s", "target", "exchange_ports"],
      about: { target: { placeholder: "the last tomography's", hint: STATE_HINT } },
    },
    delay: {
      says: "Finds the coincidence peak, and proposes delays and a window.",
      leading: ["gate_s", "arm", "span_ns", "step_ns"],
      about: { arm, span_ns: { placeholder: "automatic" }, step_ns: { placeholder: "automatic" } },
    },
    series: {
      says: "Repeats a run at intervals, or over the positions of a mount that is no analyser.",
      either: { label: "Series over", ways: { Time: ["repeats"], ...(extra.length && { "A mount's positions": ["mount", "positions_deg"] }) } },
      leading: ["interval_s"],
      omit: ["of", ...(extra.length ? [] : ["mount", "positions_deg"])],
      about: {
        repeats: { value: 5, required: true },
        mount: { choices: extra.map((name) => [name, name]), required: true },
        positions_deg: { placeholder: "0:90:10", required: true, hint: "A list of angles, or first:last:step." },
      },
    },
    calibration: {
      says: "Measures each plate's zero, retardance and sense. Nothing changes until you accept the result.",
      either: { label: "Light sent in", ways: { "Known states": ["input"], "Unknown probes": ["probes", "fit_zeros"] } },
      leading: ["gate_s"],
      about: {
        input: { value: "H", required: true, hint: "One state, or several such as H, D, R. The first must be in place; you are asked for the others." },
        probes: { value: 8, required: true, hint: "Pure states, all different; you are asked for each." },
        fit_zeros: { hint: "They must start within about 10°." },
        points: { placeholder: "automatic" },
      },
    },
    darks: { says: "Measures each detector's dark rate. Block the source before you start.", leading: ["gate_s"] },
    calibration_check: { says: "A short scan that tells whether the accepted calibration still holds.", leading: ["input", "gate_s"] },
  };
}
