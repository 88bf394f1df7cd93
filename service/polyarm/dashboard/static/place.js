// What the page is about, kept in the URL's fragment so that it can be shared and reloaded.

export const place = () => new URLSearchParams(location.hash.slice(1));

export const link = (parts) => `#${new URLSearchParams(Object.entries(parts).filter(([, value]) => value))}`;

// The view stays as it is.
export function remember(parts) {
  history.pushState(null, "", link(parts));
}

// The new view is there when this returns.
export function go(parts) {
  remember(parts);
  dispatchEvent(new HashChangeEvent("hashchange"));
}
