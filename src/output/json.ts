/** Prints a JSON document, which need not fit in memory. */
import type { Channel } from "./terminal.ts";

/** A list whose items are read while they are printed. */
export class StreamedList {
  constructor(readonly items: Iterable<object>) {}
}

/**
 * If reading a `StreamedList` throws, the start of the document may be out already. It is then completed without further
 * items, with what `describe` makes of the error as its field `error`.
 */
export function printJson(document: object, stdout: Channel, describe: (thrown: unknown) => object): void {
  const failures: unknown[] = [];
  // JSON allows these control characters unescaped; a terminal would act on them.
  const write = (text: string) =>
    stdout.write(text.replace(/[\u007f-\u009f]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`));
  let pending = "";
  for (const piece of piecesOf(document, failures)) {
    if (pending.length >= 65_536) {
      write(pending);
      pending = "";
    }
    pending += piece;
  }
  if (failures.length > 0 && !("error" in document))
    pending = `${pending.slice(0, -1)},"error":${JSON.stringify(describe(failures[0]))}}`;
  write(`${pending}\n`);
}

function* piecesOf(value: unknown, failures: unknown[]): Generator<string> {
  if (!holdsStream(value)) return yield JSON.stringify(value);
  let separator = "";
  if (value instanceof StreamedList || Array.isArray(value)) {
    yield "[";
    for (const item of value instanceof StreamedList ? untilFailure(value, failures) : value) {
      yield separator;
      yield* piecesOf(item, failures);
      separator = ",";
    }
    return yield "]";
  }
  yield "{";
  for (const [name, field] of Object.entries(value as object)) {
    if (field === undefined) continue;
    yield `${separator}${JSON.stringify(name)}:`;
    yield* piecesOf(field, failures);
    separator = ",";
  }
  yield "}";
}

function* untilFailure({ items }: StreamedList, failures: unknown[]): Generator<object> {
  try {
    if (failures.length === 0) yield* items;
  } catch (error) {
    failures.push(error);
  }
}

function holdsStream(value: unknown): boolean {
  return value instanceof StreamedList || (typeof value === "object" && Object.values(value ?? {}).some(holdsStream));
}
