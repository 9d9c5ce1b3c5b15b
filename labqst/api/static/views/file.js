// Analysing a file of counts, chosen here or dropped anywhere on the page.

import { post, save } from "../api.js";
import { fill, h } from "../dom.js";
import { sentence } from "../format.js";
import { card, field, heading, problemLine } from "../parts.js";
import { ANALYSIS } from "./kinds.js";
import { optionFields } from "./options.js";
import { resultParts } from "./result.js";
import { schemaNamed } from "./schema.js";

// The server's limit, less room for the options.
const MOST_BYTES = 19_900_000;
// The view outlives a visit to another, so that a result is still there on return.
let view = null;
let dropped = null;

export function takeDrops() {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    dropped = [...event.dataTransfer.files];
    if (view?.node.isConnected) takeDropped();
    else location.hash = "#/file";
  });
}

function takeDropped() {
  if (dropped) view.take(dropped);
  dropped = null;
}

export async function fileView(root, { signal }) {
  const schema = await schemaNamed("Upload");
  if (signal.aborted) return;
  view ??= build(schema);
  fill(root, view.node);
  takeDropped();
}

function build(schema) {
  const fields = optionFields(schema, {
    leading: ["target", "method", "use_bench"],
    omit: ["text", "base64", "name", "conf"],
    about: {
      ...ANALYSIS,
      use_bench: { label: "Use this bench's optics", hint: "Needed if the file gives mount angles." },
      columns: { placeholder: "counts=C12, seconds=T", hint: "Our name for a column, and its heading in the file." },
      handedness: { label: "The file's R", choices: [["+i", "(H + iV)/√2"], ["-i", "(H − iV)/√2"]], hint: "" },
      poisson: { label: "Photon counts", hint: "Untick for means or analogue readings, which get no error bars." },
    },
  });
  const [problem, outcome, chosen] = [problemLine(), h("div.stack"), h("strong", "Drop a file of counts here, or choose one")];
  const picker = h("input.unseen", { type: "file", "aria-label": "File of counts", onchange: () => take([...picker.files]) });
  const conf = h("input", { type: "file" });
  fields.node.querySelector("details .fields").append(field("Kwiat configuration", conf, "For a data file that comes with a conf.txt."));
  let [file, asking] = [null, new AbortController()];

  function take(files) {
    if (files.length > 1) return fill(problem, "Drop one file at a time. A Kwiat configuration goes under More options.");
    if (!files.length) return;
    [file] = files;
    // So that choosing the same file again, once it has been edited, counts as a change.
    picker.value = "";
    fill(chosen, file.name);
    if (form.reportValidity()) analyse();
  }

  async function analyse() {
    if (!file) return picker.click();
    asking.abort();
    const { signal } = (asking = new AbortController());
    const { name } = file;
    fill(problem);
    fill(outcome, h("p.muted", { role: "status" }, "Analysing…"));
    try {
      const result = await post("analyses", await formData(file, conf.files[0], fields.read()), { signal });
      const asFile = () => save(new Blob([JSON.stringify(result, null, 1)]), `${name.replace(/\.\w+$/, "")}.result.json`);
      fill(outcome, h("div.heading", h("h2", name), h("button.push", { type: "button", onclick: asFile }, "Download JSON")), resultParts(result));
    } catch (error) {
      if (signal.aborted) return;
      fill(outcome);
      fill(problem, sentence(error.message));
    }
  }

  const onsubmit = (event) => {
    event.preventDefault();
    analyse();
  };
  const form = h("form.stack", { onsubmit },
    h("label.drop", picker, chosen, h("small", "CSV, TSV, xlsx or Kwiat's formats, up to 20 MB. Nothing is stored.")),
    fields.node, h("div.row", h("button.primary", "Analyse")), problem);
  return { take, node: h("div.stack", heading("Analyse a file"), card(null, form), outcome) };
}

async function formData(file, conf, { columns = {}, ...options }) {
  if (file.size > MOST_BYTES) throw new Error(`${file.name} is over the limit of 20 MB.`);
  // Read first: a browser refuses to send a file that has changed since it was chosen, as if the network had failed.
  const content = await file.arrayBuffer().catch(() => {
    throw new Error(`${file.name} cannot be read, or has changed; choose it again.`);
  });
  const data = new FormData();
  data.append("file", new Blob([content]), file.name);
  if (conf) data.append("conf", conf);
  for (const [name, value] of Object.entries(options)) data.append(name, typeof value === "object" ? JSON.stringify(value) : value);
  for (const pair of Object.entries(columns)) data.append("columns", pair.join("="));
  return data;
}
