// Asks for a token. It is kept only until the tab is closed.

import { keepToken } from "../api.js";
import { h } from "../dom.js";
import { sentence } from "../format.js";
import { note } from "../parts.js";

export function login(refusal, proceed) {
  const onsubmit = (event) => {
    event.preventDefault();
    keepToken(event.target.elements.token.value.trim());
    event.target.reset();
    proceed();
  };
  // A header cannot carry other characters than these.
  const field = { name: "token", type: "password", required: true, pattern: "\\s*[!-~]+\\s*", autocomplete: "off" };
  return h(
    "form.card.login",
    { onsubmit },
    h("h1", "Log in"),
    h("label", "Token", h("input", field)),
    refusal && h("p.refusal", { role: "alert" }, `${sentence(refusal)}.`),
    h("button.primary", "Log in"),
    note("An administrator makes one with ", h("code", "millward token create NAME --role operator"), "."),
  );
}
