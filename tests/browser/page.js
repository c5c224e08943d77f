// What the tests run inside a page.

const controls = () => [...document.querySelectorAll("a, button, summary, input, select, textarea")].filter((e) => e.checkVisibility());

// The name by which a person knows a control. A box is known by its value.
function nameOf(e) {
  if (e.type === "checkbox") return e.value;
  const label = e.labels?.[0]?.firstChild.textContent;
  return (e.getAttribute("aria-label") ?? label ?? e.innerText).replace(/\s+/g, " ").trim();
}

// The last control with that name, or else the first whose name starts so.
function find(name) {
  const found = controls().findLast((e) => nameOf(e) === name) ?? controls().find((e) => nameOf(e).startsWith(name));
  if (!found) throw new Error(`no "${name}" among: ${controls().map(nameOf).join(" | ")}`);
  return found;
}

function focusOn(name) {
  const e = find(name);
  e.focus();
  if (document.activeElement !== e || e.tabIndex < 0) throw new Error(`the keyboard cannot reach "${name}"`);
  return true;
}

// Empties a text field and says that it needs typing. The keys for a date or a list depend on the locale, so those are set.
function prepare(name, value) {
  const e = controls().find((e) => e.matches("input, select, textarea") && nameOf(e).startsWith(name));
  if (!e) throw new Error(`no field "${name}"`);
  const isTyped = e.tagName !== "SELECT" && e.type !== "date";
  e.focus();
  e.value = isTyped ? "" : value;
  if (!isTyped && e.value !== value) throw new Error(`"${name}" does not offer "${value}"`);
  return isTyped;
}

const text = () => document.body.innerText;
const valueOf = (name) => find(name).value;
const textOf = (selector) => document.querySelector(selector).innerText;
const focused = () => document.activeElement.innerText;

function faults(scheme) {
  const isDark = getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128;
  return [
    getComputedStyle(document.body).margin !== "0px" && "the style sheet was refused",
    isDark !== (scheme === "dark") && `the page is not ${scheme}`,
    document.documentElement.scrollWidth > innerWidth && "the page scrolls sideways",
    document.querySelectorAll("h1").length !== 1 && "the page lacks one heading",
    document.querySelector("script, img") && "a name has become an element",
    ...performance.getEntriesByType("resource").filter((r) => !r.name.endsWith("/favicon.ico")).map((r) => `the page loads ${r.name}`),
    ...controls().filter((e) => !nameOf(e)).map((e) => `${e.outerHTML} has no name`),
    ...controls().filter((e) => !e.closest(".scroll") && e.getBoundingClientRect().right > innerWidth).map((e) => `"${nameOf(e)}" is off the page`),
  ].filter(Boolean);
}
