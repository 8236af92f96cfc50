// Refreshes the parts of a page marked data-live, and sends the buttons marked data-post.
const EVERY_MS = 10000;
const WHILE_MEASURING_MS = 2000;
const trouble = document.getElementById("trouble");
const isMeasuring = () => Boolean(document.getElementById("measuring"));
let refreshed = new Date();

function complain(text) {
  trouble.hidden = !text;
  trouble.textContent = text;
}

async function refresh() {
  // Not the page's own URL, which fetch refuses if it was opened with a password in it.
  const url = new URL(location.pathname + location.search, location.origin);
  url.searchParams.set("live", "1");
  try {
    const reply = await fetch(url, { signal: AbortSignal.timeout(2 * EVERY_MS) });
    if (!reply.ok) throw new Error(reply.statusText);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    // The charts and the advice do not refresh by themselves.
    if (isMeasuring() && !page.getElementById("measuring")) return location.reload();
    for (const part of document.querySelectorAll("[data-live]")) part.replaceWith(page.getElementById(part.id));
    refreshed = new Date();
    complain("");
  } catch {
    complain(`pumpmon is not answering. These figures are from ${refreshed.toLocaleString()}.`);
  }
  document.body.classList.toggle("unreachable", !trouble.hidden);
}

if (document.querySelector("[data-live]")) {
  const whenSeen = () => document.hidden || refresh();
  setInterval(whenSeen, isMeasuring() ? WHILE_MEASURING_MS : EVERY_MS);
  document.addEventListener("visibilitychange", whenSeen);
}

document.addEventListener("click", async ({ target }) => {
  if (!target.dataset?.post) return;
  target.disabled = true;
  const reply = await fetch(new URL(target.dataset.post, location.origin), { method: "POST" }).catch(() => null);
  await refresh();
  if (!reply?.ok) complain("That could not be saved. Try again.");
});
