// Talks to the server that sent the page.

// Read by hand: URLSearchParams would turn a token's "+" into a space.
const given = location.search.match(/[?&]token=([^&]*)/);

export class Unreachable extends Error {}

export async function call(route, body) {
  const headers = given ? { Authorization: `Bearer ${decodeURIComponent(given[1])}` } : {};
  const options = body
    ? {
        method: "POST",
        headers: { ...headers, "Content-Type": "application/json" },
        body: JSON.stringify(body),
      }
    : { headers };
  const response = await fetch(`v1/${route}`, options).catch(() => {
    throw new Unreachable("The server does not answer.");
  });
  if (response.status === 401)
    throw new Error("This page needs its token: open the whole address that leoctl printed.");
  const answer = await response.json().catch(() => null);
  if (!response.ok || !answer) throw new Error(answer?.detail ?? `The server answered ${response.status}.`);
  return answer;
}

const KEPT_FRAMES = 24;
const frames = new Map();

/** A recorded slot. Only the latest few are kept, however long the run. */
export function frameOf(slot) {
  const frame = frames.get(slot) ?? call(`page/slots/${slot}`);
  frames.delete(slot);
  frames.set(slot, frame);
  frame.catch(() => frames.delete(slot));
  if (frames.size > KEPT_FRAMES) frames.delete(frames.keys().next().value);
  return frame;
}
