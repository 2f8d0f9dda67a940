import { onClick } from "./dom.js";

onClick(document.body, "close", (_, button) => button.closest("dialog").close());
