import { holdAnchor } from "./core/anchor.js";
import "./core/dialogs.js";
import { byId } from "./core/dom.js";
import { signIn } from "./core/session.js";
import "./core/sites.js";
import { startAttention } from "./overview/attention.js";
import { startCosts } from "./overview/costs.js";
import { startOverview } from "./overview/panel.js";
import { startRecovery } from "./overview/recovery.js";
import { startProviderDialog } from "./providers/dialog.js";
import { startLeaks } from "./providers/leaks.js";
import { startProviders } from "./providers/panel.js";
import { startSliceDialog } from "./slices/dialog.js";
import { startSlices } from "./slices/panel.js";
import { startWhatIf } from "./whatif/panel.js";

const caller = await signIn();
const isOperator = caller.role !== "client";
document.body.dataset.role = caller.role;
byId("main").hidden = false;
holdAnchor();
startAttention(isOperator);
startOverview(isOperator);
startWhatIf();
startCosts();
if (isOperator) {
  startRecovery();
  startLeaks();
}
// The providers come first: their order gives each domain its colour.
await startProviders();
startProviderDialog();
startSlices();
startSliceDialog();
