// What stays in every view: stop, the simulated mark, the connection, the current run and prompts.

import { post } from "./api.js";
import { changeDetector, h, redraw, setText } from "./dom.js";
import { plural, runLink, runTitle, sentence, words } from "./format.js";
import { badge, button, field, form, notice, plainButton, problemLine } from "./parts.js";
import { refresh, state, watch } from "./state.js";
import { remember } from "./storage.js";
import { forgetToken, token } from "./token.js";

const find = (id) => document.getElementById(id);
const STOPPED_MS = 4000;
const STOP_PATIENCE_MS = 3000;
let stopNews = null;

export function startShell() {
  find("stop").addEventListener("click", stop);
  find("forget").addEventListener("click", forgetToken);
  startTheme();
  watch(null, show);
}

/** Never held back while an earlier press is still on its way. */
async function stop() {
  const tell = (tone, text) => {
    stopNews = { tone, text };
    show(state);
    return stopNews;
  };
  const failed = (why) => tell("bad", `The stop has not got through, so mounts may still be turning. ${why}`);
  const late = setTimeout(failed, STOP_PATIENCE_MS, "labqst is slow to answer.");
  tell("busy", "Stopping…");
  try {
    await post("stop");
    const told = tell("good", "Stop was sent to the bench.");
    setTimeout(() => stopNews === told && (stopNews = null), STOPPED_MS);
  } catch (error) {
    failed(sentence(error.message));
  }
  clearTimeout(late);
  refresh();
}

function startTheme() {
  const { dataset } = document.documentElement;
  const other = () => (dataset.theme === "light" ? "dark" : "light");
  const label = () => (find("theme").title = find("theme").ariaLabel = `${words(other())} theme`);
  find("theme").addEventListener("click", () => {
    dataset.theme = other();
    remember("theme", dataset.theme);
    label();
  });
  label();
}

function show({ bench, run, lost }) {
  document.body.classList.toggle("lost", Boolean(lost));
  redraw(find("alerts"), [lost, stopNews], () => [
    lost && notice("bad", h("strong", "No connection. "), sentence(lost.replace(/\.$/, "")), ". What you see may be out of date. Trying again…"),
    stopNews && notice(stopNews.tone, stopNews.text, " ",
      stopNews.tone === "bad" && plainButton("Dismiss", () => (stopNews = null))),
  ]);
  find("forget").hidden = !token();
  if (!bench) return;
  setText(find("bench-name"), bench.name);
  find("simulated").hidden = !bench.simulated;
  const doing = bench.prompt ? "Your turn · " : run ? `${run.points_taken}/${run.points_planned} · ` : "";
  document.title = `${doing}${bench.simulated ? "SIMULATED · " : ""}${bench.name} · labqst`;
  showActivity(bench, run);
  showPrompt(bench.prompt);
}

const progress = h("progress", { "aria-label": "Points taken" });
const points = h("span.muted");

function showActivity(bench, run) {
  const shown = run && location.hash !== runLink(run.id) ? run : null;
  const faults = bench.devices.filter((device) => device.fault).map((device) => device.name);
  const data = [shown?.id, shown?.status, bench.held, bench.queue.length, faults];
  redraw(find("activity"), data, () => {
    const problem = problemLine();
    const waiting = `${plural(bench.queue.length, "run")} waiting`;
    return [
      shown &&
        h("div.strip", badge(shown.status), h("a", { href: runLink(shown.id) }, runTitle(shown)), progress, points,
          bench.queue.length > 0 && h("a", { href: "#/bench" }, waiting)),
      bench.held &&
        h("div.strip", badge("queue held", "doubt"), h("span", `${sentence(bench.held)}; ${waiting}.`),
          button("Release the queue", problem, () => post("queue/release")), problem),
      faults.length > 0 && h("div.strip", badge("fault", "bad"), h("a", { href: "#/bench" }, faults.join(", "))),
    ];
  });
  if (!shown) return;
  Object.assign(progress, { max: shown.points_planned || 1, value: shown.points_taken });
  setText(points, `${shown.points_taken} of ${shown.points_planned}`);
}

let answered = false;
const promptChanged = changeDetector();

/** A counter names its fields by their inputs: "1", or "1&3". */
function promptLabel(name) {
  if (/^\d+$/.test(name)) return `Counts on input ${name}`;
  return /^\d+(&\d+)+$/.test(name) ? `Coincidences ${name.replaceAll("&", " & ")}` : words(name);
}

function showPrompt(prompt) {
  const node = find("prompt");
  redraw(node, prompt, () => {
    if (!prompt) return null;
    const problem = problemLine();
    const inputs = prompt.fields.map((name) =>
      h("input", { name, type: "number", step: "any", required: true, value: prompt.defaults[name] }),
    );
    const answer = async () => {
      const values = Object.fromEntries(inputs.map((input) => [input.name, input.valueAsNumber]));
      answered = true;
      await post(`prompts/${prompt.id}`, { values });
    };
    return form("form.card.prompt", problem, answer,
      h("div.name", `Your turn: ${prompt.device}`),
      h("p.ask", sentence(prompt.text)),
      h("div.row", inputs.map((input) => field(promptLabel(input.name), input)), h("button.primary", "Done")),
      problem);
  });
  if (!promptChanged(prompt?.id) || !prompt) return;
  const empty = [...node.querySelectorAll("input")].find((input) => !input.value);
  const focusIsFree = document.activeElement.matches(empty ? "body, main, main button" : "body") || node.contains(document.activeElement);
  // A stray Enter would confirm a prompt with nothing to fill in, so that takes the focus only from someone who
  // answered the one before and is waiting for it.
  if (focusIsFree && (empty || answered)) (empty ?? node.querySelector("input, button")).focus({ preventScroll: !answered });
  answered = false;
}

export function markView(name) {
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.hash === `#/${name}` ? "page" : null;
  }
  show(state);
}
