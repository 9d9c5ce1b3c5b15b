// The access token, and the dialog that asks for it.

import { recall, remember } from "./storage.js";

let current = recall("token", "sessionStorage") ?? recall("token");
let asking = null;

export const token = () => current;

export function forgetToken() {
  remember("token", null, "sessionStorage");
  remember("token", null);
  location.reload();
}

/** Resolves when there is another token to try than `refused`. */
export async function askForToken(refused) {
  if (refused !== current) return;
  asking ??= ask(refused).finally(() => (asking = null));
  await asking;
}

function ask(refused) {
  const dialog = document.querySelector("#token");
  const form = dialog.querySelector("form");
  const problem = dialog.querySelector(".problem");
  problem.textContent = refused ? "That token was refused." : "";
  form.elements.token.value = "";
  dialog.showModal();
  return new Promise((resolve) => {
    // Nothing works without it, so Escape does not dismiss the question.
    dialog.onclose = () => dialog.open || dialog.showModal();
    form.onsubmit = (event) => {
      event.preventDefault();
      const typed = form.elements.token.value.trim();
      if (!/^[ -~]+$/.test(typed)) {
        problem.textContent = "A token holds only plain ASCII characters.";
        return;
      }
      current = typed;
      remember("token", current, "sessionStorage");
      remember("token", form.elements.remember.checked ? current : null);
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}
