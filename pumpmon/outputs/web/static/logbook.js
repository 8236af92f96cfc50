// Sends the logbook's forms and buttons. An entry can change any figure, so the whole page is then loaded again.
const SAID = "pumpmon said";

// Returns why it failed, or nothing.
async function send(path, method, entry) {
  const options = { method, headers: { "content-type": "application/json" }, body: entry && JSON.stringify(entry) };
  const reply = await fetch(new URL(path, location.origin), options).catch(() => null);
  const answer = await reply?.json().catch(() => null);
  if (!reply?.ok || !answer) return `That was not saved: ${answer?.detail ?? "pumpmon is not answering"}.`;
  sessionStorage.setItem(SAID, [method === "POST" ? "Saved." : "Removed.", answer.message, ...answer.remarks].join(" "));
  history.scrollRestoration = "manual";
  history.replaceState(null, "", location.origin + location.pathname + location.search);
  location.reload();
}

function tell(place, text) {
  place.hidden = !text;
  place.textContent = text ?? "";
  if (text) place.scrollIntoView({ block: "nearest" });
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.dataset.log) return;
  event.preventDefault();
  const filled = [...form.elements].filter(({ name, value }) => name && value);
  const entry = Object.fromEntries(filled.map(({ name, value, dataset }) => [name, dataset.unit ? `${value} ${dataset.unit}` : value]));
  const button = form.querySelector("button");
  button.disabled = true;
  const failure = await send(form.dataset.log, "POST", entry);
  button.disabled = !failure;
  tell(form.querySelector(".banner"), failure);
});

document.addEventListener("click", async ({ target }) => {
  const { answer, explanation, log, remove } = target.dataset ?? {};
  if (!answer && !(remove && confirm("Remove this entry, and undo what it did?"))) return;
  target.disabled = true;
  const failure = await (answer ? send(log, "POST", { [answer]: explanation }) : send(remove, "DELETE"));
  target.disabled = !failure;
  tell(document.getElementById("said"), failure);
});

tell(document.getElementById("said"), sessionStorage.getItem(SAID));
if (!document.getElementById("measuring")) sessionStorage.removeItem(SAID);
history.scrollRestoration = "auto";
