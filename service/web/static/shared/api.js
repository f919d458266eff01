// Requests to the public routes. Addresses are relative, so a proxy may add a prefix.

import { askForKey, storedKey } from "./key.js";

/** An RFC 9457 problem, from the server or about reaching it. */
export class Problem extends Error {
  constructor({ title, detail, status, errors = [] }) {
    super(detail);
    Object.assign(this, { title, detail, status, errors });
  }
}

/** A template tag that escapes each value as a part of an address. */
export const url = (strings, ...values) => String.raw(strings, ...values.map(encodeURIComponent));

/** The response, or a thrown Problem. A 401 asks for the key and tries again. */
export async function request(path, { query = {}, headers = {}, ...options } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => (value ?? "") !== ""));
  for (;;) {
    const key = storedKey();
    const response = await fetch(search.size ? `${path}?${search}` : path, {
      ...options,
      headers: key ? { ...headers, Authorization: `Bearer ${key}` } : headers,
      cache: "no-store",
    }).catch((error) => {
      throw error.name === "AbortError" ? error : unreachable();
    });
    if (response.ok) return response;
    const problem = await problemOf(response);
    if (response.status !== 401) throw problem;
    const changedMeanwhile = storedKey() && storedKey() !== key;
    if (!changedMeanwhile && !(await askForKey(problem.detail))) throw problem;
  }
}

export const get = async (path, options) => (await request(path, options)).json();

export const send = (method, path, json = {}) =>
  get(path, { method, body: JSON.stringify(json), headers: { "Content-Type": "application/json" } });

export const post = (path, json) => send("POST", path, json);

/** Null for what does not exist. */
export const find = (path, options) => get(path, options).catch((error) => (error.status === 404 ? null : Promise.reject(error)));

/** A list with the items of all its pages. */
export async function getAll(path, { query, signal } = {}) {
  let page = { items: [], next_cursor: null };
  do {
    const next = await get(path, { query: { ...query, limit: 10000, cursor: page.next_cursor }, signal });
    page = { ...next, items: page.items.concat(next.items) };
  } while (page.next_cursor);
  return page;
}

const unreachable = () =>
  new Problem({ title: "The server does not answer", detail: "Check that Volcast is running, then try again." });

async function problemOf(response) {
  const body = await response.json().catch(() => null);
  if (body?.title) return new Problem(body);
  return new Problem({ title: `The server answered ${response.status}`, detail: "Try again, or read its log." });
}
