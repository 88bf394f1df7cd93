// Calls the service. The key lasts as long as the tab.

import { parse, stringify } from "./json.js";

const STORED = "polyarm-key";

export const key = {
  get: () => sessionStorage.getItem(STORED),
  set: (value) => sessionStorage.setItem(STORED, value),
  forget: () => sessionStorage.removeItem(STORED),
};

export class Refused extends Error {
  constructor(status, problem) {
    super(problem.detail ?? `The server answered ${status}.`);
    Object.assign(this, { status, code: problem.code, errors: problem.errors ?? [] });
  }
}

export class Unreachable extends Error {}

export const modelPath = (id) => `models/${encodeURIComponent(id)}`;

export async function send(method, path, { query = {}, body } = {}) {
  const given = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  const headers = key.get() ? { Authorization: `Bearer ${key.get()}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const lost = () => Promise.reject(new Unreachable("The server does not answer."));
  const response = await fetch(`${path}?${given}`, { method, headers, body: body && stringify(body), cache: "no-store" }).catch(lost);
  if (!response.ok) throw new Refused(response.status, await response.json().catch(() => ({})));
  const text = await response.text().catch(lost);
  return { status: response.status, answer: text ? parse(text) : null };
}

export async function get(path, query = {}) {
  return (await send("GET", path, { query })).answer;
}
