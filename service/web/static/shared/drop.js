import { h } from "./dom.js";

/** A place to drop or choose a file, which goes to `take`. */
export function dropZone(take, signal) {
  const picker = h("input", {
    type: "file",
    class: "unseen",
    onchange() {
      if (picker.files.length) take(picker.files[0]);
      // The same file may be chosen again after it was mended.
      picker.value = "";
    },
  });
  const zone = h("label", { class: "drop" }, picker, h("strong", {}, "Drop a file here, or choose one"), h("small", {}, "CSV, TSV, Excel, ods, Parquet or JSON"));
  // The whole window takes the drop: a near miss would make the browser leave the page.
  for (const type of ["dragover", "dragleave", "drop"]) {
    const handle = (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (type === "drop") take(event.dataTransfer.files[0]);
    };
    addEventListener(type, handle, { signal });
  }
  return zone;
}
