// Pause, resume and abort, as far as a run's status allows each.

import { post, runPath } from "../api.js";
import { button, twiceButton } from "../parts.js";

export function runControls({ id, status }, problem, after = () => {}) {
  const ask = (verb) => async () => after(await post(runPath(id, `/${verb}`)));
  // Pause and resume share a key, so that the focus passes from one to the other.
  const toggle = (node) => {
    node.dataset.key = `pause ${id}`;
    return node;
  };
  return [
    ["queued", "running"].includes(status) && toggle(button("Pause", problem, ask("pause"))),
    ["paused", "interrupted", "failed"].includes(status) && toggle(button("Resume", problem, ask("resume"), "button.primary")),
    ["queued", "running", "paused", "interrupted"].includes(status) && twiceButton("Abort", "Abort for good?", problem, ask("abort")),
  ];
}
