// What the browser keeps for the dashboard. Where it refuses storage, things last as long as the page.

const kept = new Map();

export function recall(key) {
  try {
    return sessionStorage.getItem(`histream.${key}`) ?? localStorage.getItem(`histream.${key}`);
  } catch {
    return kept.get(key) ?? null;
  }
}

/** Keep a value for this tab, or if `lasting` for good. An empty one is forgotten. */
export function keep(key, value, lasting) {
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`histream.${key}`);
    if (value) (lasting ? localStorage : sessionStorage).setItem(`histream.${key}`, value);
  } catch {
    kept.set(key, value || null);
  }
}
