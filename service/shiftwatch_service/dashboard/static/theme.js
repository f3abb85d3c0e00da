// A plain script, not a module, so that it runs before the first paint.
(() => {
  const system = matchMedia("(prefers-color-scheme: dark)");
  const preferred = () => (system.matches ? "dark" : "light");

  function apply(theme) {
    document.documentElement.dataset.theme = theme;
    dispatchEvent(new Event("themechange"));
  }

  // A browser that blocks storage throws on any use of it; the choice then lasts for this page.
  function withStorage(use) {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  }

  const restore = () => apply(withStorage((storage) => storage.getItem("theme")) ?? preferred());
  restore();
  system.addEventListener("change", restore);

  addEventListener("DOMContentLoaded", () => {
    document.getElementById("theme").addEventListener("click", () => {
      const theme = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
      withStorage((storage) =>
        theme === preferred() ? storage.removeItem("theme") : storage.setItem("theme", theme),
      );
      apply(theme);
    });
  });
})();
