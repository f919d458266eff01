// Runs in the sandboxed frame, and becomes the report that the dashboard hands it.

addEventListener("message", ({ source, data }) => {
  if (source !== parent) return;
  document.open();
  document.write(data);
  document.close();
});
