const WRONG = "That is not a token of this service.";
const SESSION = document.querySelector("form").dataset.session;

/** Exchange a token for a session cookie. Returns what went wrong, or null. */
async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) return WRONG;
  try {
    const headers = { Authorization: `Bearer ${token}` };
    const reply = await fetch(`${SESSION}?actions=true`, { method: "POST", headers });
    if (reply.status === 401) return WRONG;
    if (!reply.ok) return (await reply.json()).detail;
    const kept = await fetch(SESSION);
    return kept.ok ? null : "The browser did not keep the cookie. Allow cookies for this site.";
  } catch {
    return "The service did not answer. Try again.";
  }
}

document.querySelector("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const input = document.querySelector("#token");
  const failure = await signIn(input.value.trim());
  if (failure === null) {
    location.reload();
  } else {
    document.querySelector("#error").textContent = failure;
    input.select();
  }
});
