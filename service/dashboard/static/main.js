// Start-up, and the choice of a page by the address.

import { json } from "./api.js";
import { definePage } from "./define.js";
import { el } from "./dom.js";
import { histogramPage } from "./histogram.js";
import { overviewPage } from "./overview.js";
import { blank } from "./states.js";
import { unfollow } from "./stream.js";
import { switchWith } from "./theme.js";
import { askForToken, token } from "./token.js";

const main = document.getElementById("page");
let visit = null;
let address = null;

/** Each page gets the address's query, whether the token may make changes, and a signal for when it is left. */
function show(trusted) {
  visit?.abort();
  visit = new AbortController();
  unfollow();
  const query = new URLSearchParams(location.search);
  const page = query.has("new") ? definePage : query.get("histogram") ? histogramPage : overviewPage;
  const go = (href) => navigate(href, trusted);
  const remember = (changed) => {
    history.replaceState(null, "", changed.size ? `?${changed}` : "./");
    address = location.search;
  };
  address = location.search;
  main.replaceChildren(...page({ query, trusted, go, remember, signal: visit.signal }));
}

function navigate(href, trusted) {
  history.pushState(null, "", href);
  show(trusted);
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
}

async function access() {
  for (;;) {
    try {
      return await json("dashboard/access");
    } catch (error) {
      main.replaceChildren(el("div.box", {}, blank("Disconnected", `${error.message}; trying again`)));
      await new Promise((resolve) => setTimeout(resolve, 2000));
    }
  }
}

switchWith(document.getElementById("theme"));
const { trusted } = await access();

const tokenButton = document.getElementById("token");
tokenButton.hidden = !token();
tokenButton.textContent = trusted ? "Token" : "Read-only";
tokenButton.addEventListener("click", async () => (await askForToken()) && location.reload());
document.getElementById("new").hidden = !trusted;

document.addEventListener("click", (event) => {
  const href = event.target.closest("a")?.getAttribute("href");
  const plain = !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  if (plain && (href === "./" || href?.startsWith("?"))) {
    event.preventDefault();
    navigate(href, trusted);
  }
});
addEventListener("popstate", () => location.search !== address && show(trusted));
show(trusted);
