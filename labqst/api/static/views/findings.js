// What a fringe, a CHSH test, a delay scan or a series has found.

import { h } from "../dom.js";
import { decimalsOf, fixed, measured, metricName, moment, sentence } from "../format.js";
import { badge, card, facts, fold, metricNames, metricTiles, notice, table, warnings } from "../parts.js";
import { chart } from "../plots/chart.js";
import { checkParts, darksParts, fitParts } from "./calibration-fit.js";

const OPPOSITE = { H: "V", V: "H", D: "A", A: "D", R: "L", L: "R" };
const MOST_PANELS = 6;
const PARTS = {
  fringe: fringeParts,
  chsh: chshParts,
  delay: delayParts,
  series: seriesParts,
  calibration: (findings) => fitParts(findings.optics, findings.changes),
  darks: darksParts,
  calibration_check: checkParts,
};

export function findingsDoubts({ kind, verdict, warnings: texts }) {
  const says = { doubtful: "The counts scatter more than shot noise allows.", poor: "The fit does not explain the counts. Do not trust these figures." };
  const told = kind !== "calibration_check" && says[verdict];
  return [told && notice(verdict === "poor" ? "bad" : "doubt", h("strong", `Fit: ${verdict}. `), told), warnings(texts)];
}

export const findingsParts = (findings) => PARTS[findings.kind]?.(findings) ?? metricTiles(findings.metrics);

const zipped = (xs, ys, errors = []) => xs.map((x, index) => ({ x, y: ys[index], error: errors[index] }));

function traceSeries(traces, scale = 1) {
  const scaled = (xs) => xs.map((x) => x / scale);
  return traces.flatMap((trace, style) => [
    { style, line: true, points: zipped(scaled(trace.fit_x), trace.fit_y) },
    { style, name: trace.label, marks: true, points: zipped(scaled(trace.x), trace.y, trace.error) },
  ]);
}

function uncorrected({ uncorrected: values, metrics }) {
  const shown = Object.entries(values ?? {}).map(([name, value]) => `${metricName(name, Object.keys(metrics))} ${fixed(value, decimalsOf(metrics[name] ?? { value }))}`);
  return shown.length > 0 && h("small", `With accidentals and dark counts left in: ${shown.join(" · ")}`);
}

function fringeParts(findings) {
  // A label shares its panel with its opposite, as H does with V.
  const panels = new Map();
  for (const [label, circle] of Object.entries(findings.circles)) {
    const key = [...label].map((letter) => [letter, OPPOSITE[letter]].sort()[0]).join("") + circle;
    const panel = panels.get(key) ?? panels.set(key, { circle, labels: [], traces: [] }).get(key);
    panel.labels.push(label);
    panel.traces.push(...findings.traces.filter((trace) => !label || trace.label.startsWith(`${label}, `)));
  }
  const cards = [...panels.values()].map(({ circle, labels, traces }) => {
    const xLabel = `Polariser angle of ${findings.arm} (0°: ${circle[0]}, 45°: ${circle.slice(1)})`;
    const plot = chart({ xLabel, yLabel: "Net rate (/s)", xKind: "angle", height: 300 }, { series: traceSeries(traces), yIncludes: [0] });
    return card(labels[0] ? `Other arm in ${labels.join(" and ")}` : "Fringe", plot);
  });
  const visibilities = Object.entries(findings.metrics).filter(([name]) => name.startsWith("visibility"));
  const phaseOf = (name) => findings.metrics[`${name.replace("visibility", "phase")}_deg`];
  const phases = visibilities.map(([name]) => [name, phaseOf(name) && `phase (${measured(phaseOf(name)).replaceAll(" ", "\u00a0")})°`]);
  const remarks = { ...Object.fromEntries(phases), ...(visibilities.length > 1 && { visibility: "mean of the curves" }) };
  return [metricTiles(Object.fromEntries(visibilities), remarks), uncorrected(findings), h("div.columns", cards)];
}

function chshParts(findings) {
  const { correlations, violated, significance, predicted, from_run: from, metrics } = findings;
  if (!metrics.chsh) return null;
  const sigmas = `${fixed(significance, 1)} standard deviations`;
  const outcome = violated
    ? notice("good", h("strong", "The inequality is violated"), ` by ${sigmas}.`)
    : notice("doubt", h("strong", "No significant violation: "), `${sigmas} from the local bound, and it takes +5.`);
  const points = (key) => correlations.map((each, x) => ({ x: x + (key === "value" ? -0.06 : 0.06), y: each[key], error: key === "value" ? each.error : null, label: each.term }));
  const pair = (own, theirs) => [{ name: "measured", marks: true, points: own }, { name: "predicted", marks: true, points: theirs }];
  const terms = chart({ xLabel: "Directions", yLabel: "Correlation" }, {
    series: pair(points("value"), points("predicted")),
    categories: correlations.map((each) => each.term),
    yIncludes: [-1, 1],
  });
  const total = chart({ xLabel: "", yLabel: "", name: "S" }, {
    series: pair([{ x: -0.06, y: metrics.chsh.value, error: metrics.chsh.error, label: "S" }], [{ x: 0.06, y: predicted, label: "S" }]),
    categories: ["S"],
    rules: [{ y: 2, label: "local bound" }, { y: Math.sqrt(8), label: "quantum bound, 2√2" }],
    // Room for the bounds' names, beside the marks.
    xIncludes: [1.3],
    yIncludes: [1.8, 3],
  });
  const direction = (vector) => h("span.whole-line", `(${vector.map((part) => fixed(part, 2)).join(", ")})`);
  const rows = correlations.map((each) => [h("span.whole-line", `${each.sign > 0 ? "+" : "−"} ${each.term}`), measured(each), fixed(each.predicted, 3), ...each.directions.map(direction)]);
  return [outcome, metricTiles({ S: metrics.chsh, predicted: { value: predicted } }), uncorrected(findings),
    h("div.columns", card("S", total), card("Correlations", terms)),
    card("Terms", table(["Term", ">Measured", ">Predicted", ">First arm's Bloch vector", ">Second arm's"], rows),
      from && facts([["State assumed", h("a", { href: `#/run/${encodeURIComponent(from)}` }, `That of run ${from}`)]]))];
}

/** The stretches of a scan that hold peaks, joined where they overlap. */
function peakRanges(traces) {
  // A fit is given at the scan's two ends, and closely around its peak.
  const ranges = traces.filter((trace) => trace.fit_x.length > 3).map(({ fit_x: xs }) => [xs[1], xs.at(-2)]);
  const joined = [];
  for (const [low, high] of ranges.sort(([a], [b]) => a - b)) {
    const last = joined.at(-1);
    if (last && low <= last[1]) last[1] = Math.max(last[1], high);
    else joined.push([low, high]);
  }
  return joined;
}

function delayParts({ arm, traces, lines, metrics }) {
  const plot = (height, [low, high] = [-Infinity, Infinity]) => {
    const series = traceSeries(traces).map((each) => ({ ...each, points: each.points.filter(({ x }) => x >= low && x <= high) }));
    return chart({ xLabel: `Delay added to ${arm} (ns)`, yLabel: "Rate (/s)", height }, { series, yIncludes: [0] });
  };
  const peaks = peakRanges(traces).map((range) => plot(320, range));
  const proposal = lines.length > 0 &&
    card("Proposal", h("p", "Put this under ", h("code", "[counter]"), " in the bench file, and start labqst again."), h("pre", lines.join("\n")));
  return [metricTiles(metrics), proposal, peaks.length > 0 && card("Coincidence peaks", h("div.columns", peaks)),
    card("Whole scan", plot(peaks.length ? 170 : 320))];
}

function seriesParts({ traces, rows, mount, drifting, metrics }) {
  const byName = new Map(traces.map((trace) => [trace.label, trace]));
  const usual = metricNames(byName.keys());
  const names = [...new Set([...usual.slice(0, 3), ...drifting, "rate_hz", ...usual])].filter((name) => byName.has(name));
  const longest = rows.at(-1)?.time_s ?? 0;
  const [unit, scale] = longest > 10_800 ? ["h", 3600] : longest > 300 ? ["min", 60] : ["s", 1];
  const xLabel = mount ? `${mount} (°)` : `Time (${unit})`;
  const mean = (metric) => `mean ${measured(metric)}${metric.calibration_error ? `, and ± ${metric.calibration_error.toPrecision(2)} from calibration` : ""}`;
  const title = (name) => metricName(name, usual);
  const panel = (name) => card(null,
    h("div.row.middle", h("h2", title(name)), drifting.includes(name) && badge("drifts", "doubt"), metrics[name] && h("span.muted.push", mean(metrics[name]))),
    chart({ xLabel, yLabel: "", name: title(name), xKind: mount ? "angle" : null, height: 210 }, { series: traceSeries([byName.get(name)], mount ? 1 : scale) }));
  const shown = names.slice(0, MOST_PANELS);
  const shared = (text) => rows.every((row) => row.warnings.includes(text));
  const line = (row) => [
    row.repeat,
    h("span.whole-line", mount ? `${fixed(row.position_deg, 2)}°` : moment(row.taken_at)),
    ...shown.map((name) => measured(row.metrics[name])),
    [row.verdict && badge(row.verdict), row.warnings.filter((text) => !shared(text)).map((text) => h("p.remark", sentence(text)))],
  ];
  return [h("div.columns", shown.map(panel)),
    names.length > MOST_PANELS && fold("Further metrics", h("div.columns", names.slice(MOST_PANELS).map(panel))),
    card("Repeats", table(["Repeat", mount ? "Position" : "Taken", ...shown.map((name) => `>${title(name)}`), "Fit"], rows.map(line)))];
}
