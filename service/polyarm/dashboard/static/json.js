// JSON whose numbers go back as they came. JavaScript would turn an arm's value 1.0 into 1, which
// is another type to a feature flag, and would round a long integer.

const spellings = new WeakMap();

export const keepsNumbers = "rawJSON" in JSON;

export function parse(text) {
  return JSON.parse(text, function (key, value, context) {
    if (typeof value === "number" && context && context.source !== String(value)) {
      spellings.set(this, (spellings.get(this) ?? new Map()).set(key, context.source));
    }
    return value;
  });
}

export function stringify(data) {
  return JSON.stringify(data, function (key, value) {
    const source = spellings.get(this)?.get(key);
    return source && Number(source) === value ? JSON.rawJSON(source) : value;
  });
}

export const same = (one, other) => JSON.stringify(one ?? null) === JSON.stringify(other ?? null);

// For objects keyed by users' names, of which "constructor" is one.
export const mapOf = (object) => new Map(Object.entries(object ?? {}));
