// The API key: asked for when the server wants one, and kept for this tab only.

const STORED_AS = "volcast-key";
const dialog = document.getElementById("key-dialog");
const input = document.getElementById("key");
const refusal = document.getElementById("key-refusal");
const forget = document.getElementById("forget-key");
let asking = null;

export const storedKey = () => sessionStorage.getItem(STORED_AS);

/** Resolves to whether a key was given. Requests that are refused together share one prompt. */
export function askForKey(reason) {
  asking ??= new Promise((resolve) => {
    refusal.textContent = reason;
    refusal.hidden = !storedKey();
    keep(null);
    dialog.returnValue = "";
    dialog.showModal();
    dialog.onclose = () => {
      if (dialog.returnValue) keep(input.value.trim());
      input.value = "";
      asking = null;
      resolve(Boolean(storedKey()));
    };
  });
  return asking;
}

function keep(key) {
  if (key) sessionStorage.setItem(STORED_AS, key);
  else sessionStorage.removeItem(STORED_AS);
  forget.hidden = !key;
}

forget.hidden = !storedKey();
forget.addEventListener("click", () => {
  keep(null);
  location.reload();
});
