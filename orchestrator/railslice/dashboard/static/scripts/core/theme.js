import { byId } from "./dom.js";
import { theme } from "./state.js";
import { stored } from "./storage.js";

const choice = stored("localStorage", "railslice.theme");
const picker = byId("theme");

function apply() {
  picker.value = document.documentElement.dataset.theme = choice.get();
  theme.set(choice.get());
}

picker.addEventListener("change", () => {
  choice.set(picker.value);
  apply();
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", apply);
apply();
