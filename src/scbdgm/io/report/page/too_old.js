// A script of its own, in the oldest syntax: it must run in a browser that cannot run the others.
function explainFailure() {
  var view = document.getElementById("view");
  if (view.firstChild) return;
  view.className = "card of-doubt";
  view.textContent =
    "This browser is too old to show the findings, or the file is damaged. Open it in Chrome or Edge 93, " +
    "Firefox 113 or Safari 16.4, or in a later version. The warnings and methods follow.";
}

window.addEventListener("error", explainFailure);
if (!window.DecompressionStream) explainFailure();
