// What a model's settings mean for its arms, and the settings that follow from an action.

import { mapOf, same } from "./json.js";

const idOf = (arm) => arm.id ?? arm;
export const storedArms = (settings) => (settings.arms ?? []).map(idOf);
export const shareOf = (settings, arm) => mapOf(settings.shares).get(arm) ?? {};
export const isPaused = (share) => share?.max === 0;
export const isShipped = (share) => share?.min === 1;
export const shippedArm = (settings) => [...mapOf(settings.shares)].find(([, share]) => isShipped(share))?.[0];

// Undefined where each request's first arm is the baseline.
export const baselineOf = (settings) => settings.baseline ?? storedArms(settings)[0];

export const knownArms = (settings, results) => [
  ...new Set([...storedArms(settings), ...mapOf(settings.shares).keys(), ...(results?.arms ?? []).map(idOf).sort()]),
];

const objectOf = (map) => (map.size ? Object.fromEntries(map) : null);

function bound(shares, arm, { min = 0, max = 1 }) {
  if (min > 0 || max < 1) shares.set(arm, { ...(min > 0 && { min }), ...(max < 1 && { max }) });
  else shares.delete(arm);
  return shares;
}

export const withShare = (settings, arm, share) => objectOf(bound(mapOf(settings.shares), arm, share));

// No other arm can keep a least share. Pauses and caps stay, for when the arm is taken back.
export function withShipped(settings, arm) {
  const shares = mapOf(settings.shares);
  for (const [other, { max }] of shares) if (other !== arm) bound(shares, other, { max });
  return objectOf(bound(shares, arm, { min: 1 }));
}

export const stretchKey = ({ since, until }) => `${Date.parse(since)}/${Date.parse(until)}`;

const listed = (keyOf) => ({
  split: (list) => new Map((list ?? []).map((item) => [keyOf(item), item])),
  join: (map) => (map.size ? [...map.values()] : null),
});
const keyed = { split: mapOf, join: objectOf };

// The settings that are collections, whose members change one at a time.
const COLLECTIONS = { arms: listed(idOf), ignore: listed(stretchKey), shares: keyed, limits: keyed };

// Each is [key, from, to], with undefined for a member that is not there.
export function changedMembers(setting, from, to) {
  const [old, fresh] = [from, to].map(COLLECTIONS[setting].split);
  return [...new Set([...fresh.keys(), ...old.keys()])].map((key) => [key, old.get(key), fresh.get(key)]).filter(([, a, b]) => !same(a, b));
}

// The settings that take back an entry of the history. Members that it did not touch stay as they
// are now, so undoing one arm's pause leaves a later pause of another.
export function reversal(changes, settings) {
  function restored(setting, { from, to }) {
    if (!COLLECTIONS[setting] || same(settings[setting], to)) return from;
    const members = COLLECTIONS[setting].split(settings[setting]);
    for (const [key, old] of changedMembers(setting, from, to)) {
      if (old === undefined) members.delete(key);
      else members.set(key, old);
    }
    return COLLECTIONS[setting].join(members);
  }
  return Object.fromEntries(Object.entries(changes).map(([setting, change]) => [setting, restored(setting, change)]));
}

// In the form of the history, and without what would stay the same.
export function differences(settings, wanted) {
  const differing = Object.entries(wanted).filter(([setting, to]) => !same(settings[setting], to));
  return Object.fromEntries(differing.map(([setting, to]) => [setting, { from: settings[setting], to }]));
}
