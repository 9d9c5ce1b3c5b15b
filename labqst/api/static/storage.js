// What the browser remembers. Where it forbids storage, the page works on without it.

export function recall(key, place = "localStorage") {
  try {
    return window[place].getItem(`labqst.${key}`);
  } catch {
    return null;
  }
}

export function remember(key, text, place = "localStorage") {
  try {
    if (text === null) window[place].removeItem(`labqst.${key}`);
    else window[place].setItem(`labqst.${key}`, text);
  } catch {
    // Forbidden or full.
  }
}
