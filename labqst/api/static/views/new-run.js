// Starting a run of any kind.

import { get, post, runPath } from "../api.js";
import { changeDetector, fill, h, setText } from "../dom.js";
import { kindName, runLink } from "../format.js";
import { card, field, form, heading, problemLine, select } from "../parts.js";
import { state, watch } from "../state.js";
import { forecastCard } from "./forecast.js";
import { COMMON, kindLayouts } from "./kinds.js";
import { optionFields } from "./options.js";
import { requestSchemas } from "./schema.js";

const WITH_ERRORS = ["tomography", "fringe", "chsh", "series"];
// What was typed for each kind, so that a look at another view loses nothing.
const drafts = new Map();
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

export async function newRunView(root, { argument, query, signal }) {
  const [schemas, layouts] = [await requestSchemas(), kindLayouts(state.bench)];
  const like = query.has("like") && (await get(runPath(query.get("like")))).request;
  const kind = like ? like.kind : schemas.has(argument) ? argument : "tomography";
  const values = like || { ...drafts.get(kind), ...(query.has("input") && { input: query.get("input"), probes: null }) };
  if (signal.aborted) return;
  history.replaceState(null, "", `#/new/${kind}`);

  const fieldsOf = (name, given) => {
    const layout = layouts[name] ?? {};
    return optionFields(schemas.get(name), { ...layout, omit: [...COMMON, ...(layout.omit ?? [])] }, given);
  };
  const own = fieldsOf(kind, values);
  const repeated = kind === "series" && repeatedFields(schemas.get(kind), fieldsOf, values.of);
  const naming = namingFields(schemas.get(kind), values);
  const measurement = () => ({ kind, ...own.read(), ...(repeated && { of: repeated.read() }) });
  const request = () => ({ ...measurement(), ...naming.read() });
  const forecast = forecastCard(measurement, signal);
  forecast.rateRow.hidden = !WITH_ERRORS.includes(kind);

  // If the answer to a submission is lost, pressing again must not make a second run.
  const bodyChanged = changeDetector();
  let key;
  const submit = async () => {
    const body = forecast.withRate(request());
    if (bodyChanged(body)) key = newKey();
    const run = await post("runs", body, { headers: { "Idempotency-Key": key } });
    if (!signal.aborted) location.hash = runLink(run.id);
  };
  const [problem, start, waits] = [problemLine(), h("button.primary"), h("span.muted")];
  const measuring = h("div.stack", { oninput: forecast.update }, own.node, repeated?.node);
  const options = form("form.stack", problem, submit,
    card(null, measuring, h("hr"), naming.node), problem, h("div.row.middle", start, waits));
  options.addEventListener("input", () => {
    try {
      drafts.set(kind, request());
    } catch {
      // Half typed; the forecast says what is wrong.
    }
  });

  const link = (name) => h("a.button", { href: `#/new/${name}`, "aria-current": name === kind && "true" }, kindName(name));
  fill(root, heading("New run"), h("div.choices", { role: "group", "aria-label": "Kind of run" }, [...schemas.keys()].map(link)),
    h("p.muted", layouts[kind]?.says), h("div.columns.narrow-first", forecast.node, options));
  watch(signal, ({ bench }) => {
    const ahead = bench.queue.length + Boolean(bench.run);
    setText(start, ahead || bench.held ? "Add to the queue" : "Start run");
    setText(waits, bench.held ? "It will wait until the queue is released." : ahead ? `${ahead} ahead of it.` : "");
  });
  forecast.start();
}

function namingFields({ properties }, values) {
  const schema = { properties: Object.fromEntries(COMMON.map((name) => [name, properties[name]])) };
  const about = { name: { placeholder: "optional" }, tags: { placeholder: "separated by commas" } };
  return optionFields(schema, { leading: ["name", "tags"], about, more: "Notes and priority" }, values);
}

function repeatedFields(series, fieldsOf, given = { kind: "tomography" }) {
  const kinds = Object.keys(series.properties.of.discriminator.mapping).sort().reverse();
  const holder = h("div");
  let fields;
  const show = () => {
    fields = fieldsOf(chooser.value, chooser.value === given.kind ? given : {});
    fill(holder, fields.node);
  };
  const chooser = select(kinds.map((kind) => [kind, kindName(kind)]), given.kind, { oninput: show });
  show();
  return {
    node: [h("hr"), h("div.fields", field("What is repeated", chooser)), holder],
    read: () => ({ kind: chooser.value, ...fields.read() }),
  };
}
