// Not a module: it must run before the first paint, so that the wrong theme never flashes.
{
  let theme = "dark";
  try {
    theme = localStorage.getItem("labqst.theme") === "light" ? "light" : "dark";
  } catch {
    // The browser forbids storage.
  }
  document.documentElement.dataset.theme = theme;
}
