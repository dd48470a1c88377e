// Light or dark: the system's choice, until the button overrides it.

const stored = "settee.theme";
const system = matchMedia("(prefers-color-scheme: dark)");

export function offerThemes(button) {
  const systems = () => (system.matches ? "dark" : "light");
  const other = () => ((localStorage.getItem(stored) ?? systems()) === "dark" ? "light" : "dark");
  function apply() {
    document.documentElement.style.colorScheme = localStorage.getItem(stored) ?? "";
    button.textContent = other() === "dark" ? "Dark" : "Light";
    button.ariaLabel = `${button.textContent} theme`;
  }
  button.onclick = () => {
    if (other() === systems()) localStorage.removeItem(stored);
    else localStorage.setItem(stored, other());
    apply();
  };
  system.onchange = apply;
  apply();
}
