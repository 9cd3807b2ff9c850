// Asking the service. Addresses are relative, so that a proxy may serve the page under any path.

const PATIENCE = 35; // seconds: a little more than the service gives its historian

export class Refusal extends Error {}

export async function ask(route, parameters = {}, { method = "GET", seconds = PATIENCE } = {}) {
  const signal = AbortSignal.timeout(1000 * seconds);
  const response = await fetch(`${route}?${new URLSearchParams(parameters)}`, { method, signal });
  const content = await response.json();
  if (!response.ok) throw new Refusal(content.error);
  return content;
}

export function explain(error) {
  return error instanceof Refusal ? error.message : "The service does not answer.";
}
