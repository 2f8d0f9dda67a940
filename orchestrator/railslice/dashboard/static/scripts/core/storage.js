// Browsers can be set to refuse storage. Then a value lasts until the page is left.

export function stored(area, key) {
  let value = "";
  const tryTo = (use) => {
    try {
      return use(window[area]);
    } catch {
      return null;
    }
  };
  return {
    get: () => tryTo((storage) => storage.getItem(key)) ?? value,
    set(next) {
      value = next;
      tryTo((storage) => (next ? storage.setItem(key, next) : storage.removeItem(key)));
    },
  };
}
