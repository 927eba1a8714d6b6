// The dialog in which a person acts, and says who they are.

import { h } from "./dom.js";
import { sentence } from "./format.js";

const ROLES = ["viewer", "operator", "admin"];
const NAME = "millward.name";

export const mayAct = (view, role = "operator") => ROLES.indexOf(view.site.role) >= ROLES.indexOf(role);

// A token has a name of its own.
export const nameField = (view) =>
  !view.site.user &&
  h("label", "Your name", h("input", { name: "who", maxlength: 100, value: sessionStorage.getItem(NAME) }));

// `act(values, form)` is called with what was entered. The dialog closes if it returns true, and shows what it throws.
export function openDialog(title, fields, label, act) {
  const refusal = h("p.refusal", { role: "alert" });
  const submit = h("button.primary", label);
  const onsubmit = async (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(form));
    if (values.who) sessionStorage.setItem(NAME, values.who);
    [submit.disabled, refusal.textContent] = [true, ""];
    try {
      if (await act(values, form)) dialog.close();
    } catch (problem) {
      refusal.textContent = `${sentence(problem.message)}.`;
    }
    submit.disabled = false;
  };
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = h("form", { onsubmit }, h("h2", { id: "asking" }, title), fields, refusal, h("div.buttons", submit, cancel));
  const dialog = h("dialog", { "aria-labelledby": "asking" }, form);
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
  return { form, submit };
}
