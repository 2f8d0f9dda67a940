import { holdAnchor } from "./core/anchor.js";
import "./core/dialogs.js";
import { byId } from "./core/dom.js";
import { signIn } from "./core/session.js";
import { startOverview } from "./overview/panel.js";
import { startProviders } from "./providers/panel.js";
import { startSlices } from "./slices/panel.js";
import { startWhatIf } from "./whatif/panel.js";

const caller = await signIn();
document.body.dataset.role = caller.role;
byId("main").hidden = false;
holdAnchor();
startOverview(caller.role !== "client");
startWhatIf();
// The providers come first: their order gives each domain its colour.
await startProviders();
startSlices();
