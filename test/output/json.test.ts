import { expect, test } from "bun:test";
import { printJson, StreamedList } from "../../src/output/json.ts";

function printed(document) {
  const writes = [];
  printJson(document, { write: (text) => writes.push(text) }, ({ message }) => ({ message }));
  return writes;
}

test("a streamed list prints as an array does, a piece at a time", () => {
  const items = Array.from({ length: 100 }, (_, at) => ({ sql: "x".repeat(2000), at }));
  const documentWith = (list) => ({ a: undefined, planned: [{ list }, null], at: new Date(0) });
  const writes = printed(documentWith(new StreamedList(items)));
  expect(writes.join("")).toBe(`${JSON.stringify(documentWith(items))}\n`);
  expect(writes.length).toBeGreaterThan(2);
});

test("a list that fails halfway leaves one document, with the error", () => {
  function* items() {
    yield { at: 1 };
    throw new Error("the file has changed");
  }
  const text = printed({ a: new StreamedList(items()), b: new StreamedList([{}]) }).join("");
  expect(JSON.parse(text)).toEqual({ a: [{ at: 1 }], b: [], error: { message: "the file has changed" } });
});
