// Choose how many products a page shows: ask with an OpenFeature flag, and report with track.
//
// Start `polyarm serve`, then run in this folder: npm ci && node page-size.js [URL]

import { randomUUID } from "node:crypto";

import { OFREPProvider } from "@openfeature/ofrep-provider";
import { OpenFeature } from "@openfeature/server-sdk";

const baseUrl = process.argv[2] ?? "http://127.0.0.1:8000";
const key = { "X-API-Key": process.env.POLYARM_KEY ?? "" };

async function send(method, path, body) {
  const headers = { ...key, "Content-Type": "application/json" };
  const response = await fetch(baseUrl + path, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`${method} ${path}: ${await response.text()}`);
}

// The stock provider ignores track. Here an event that is named after a flag is its reward.
class TrackingProvider extends OFREPProvider {
  #sending = new Set();

  track(flag, context, details) {
    const reward = { model: flag, unit: context.targetingKey, reward: details.value ?? 1 };
    const request = send("POST", "/reward", reward)
      .catch((error) => console.error(error.message))
      .finally(() => this.#sending.delete(request));
    this.#sending.add(request);
  }

  async onClose() {
    await Promise.all(this.#sending);
  }
}

// Once, with an admin key. The flag is a model, and its values are those of the arms.
const arms = [10, 20, 50].map((size) => ({ id: `${size} products`, value: size }));
await send("PUT", "/models/page-size", { arms });

const provider = new TrackingProvider({ baseUrl, headers: Object.entries(key) });
await OpenFeature.setProviderAndWait(provider);
const flags = OpenFeature.getClient();

// What the visitors like. The model has to find this out.
const buysAt = { phone: 10, laptop: 50 };
let sales = 0;
for (let visit = 0; visit < 300; visit++) {
  const device = visit % 2 ? "phone" : "laptop";
  const visitor = { targetingKey: randomUUID(), device };
  const size = await flags.getNumberValue("page-size", 20, visitor);
  const value = size === buysAt[device] ? 1 : 0;
  flags.track("page-size", visitor, { value });
  sales += value;
}
await OpenFeature.close();
console.log(`${sales} of 300 visitors bought. An even split would have sold to 100.`);
