/** The result that every command returns, and how it is printed as text or as JSON. */
import type { MigrateError } from "../errors.ts";
import type { Channel, Line } from "./terminal.ts";

/** What a command has to say, in both forms. Only the one that is asked for is made. */
export interface Result {
  json(): object;
  text(): Iterable<Line>;
  /** Text that is data, and must reach a file or a pipe unchanged. */
  verbatim?: string;
  /** A check found something, so the exit code is 2. */
  hasFindings?: boolean;
  /** The command failed, and this is the part that did succeed. */
  failure?: MigrateError | undefined;
}

export function printResult(result: Result, asJson: boolean, stdout: Channel): void {
  if (asJson) printJson(result.json(), stdout);
  else if (result.verbatim !== undefined && !stdout.isTerminal) stdout.write(result.verbatim);
  else stdout.lines(result.text());
}

/** A list in a JSON document that may not fit in memory. Its items are read while they are printed. */
export class StreamedList {
  constructor(readonly items: Iterable<object>) {}
}

/** Up to this size, a document is printed whole or not at all, should reading a `StreamedList` fail. */
const HELD_BACK_CHARACTERS = 4_000_000;

export function printJson(document: object, stdout: Channel): void {
  let pending = "";
  let isStarted = false;
  const flush = () => {
    // JSON allows these control characters unescaped; a terminal would act on them.
    stdout.write(pending.replace(/[\u007f-\u009f]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`));
    pending = "";
    isStarted = true;
  };
  try {
    for (const piece of jsonPieces(document)) {
      pending += piece;
      if (pending.length >= (isStarted ? 65_536 : HELD_BACK_CHARACTERS)) flush();
    }
    flush();
  } finally {
    // After a failure, the document with the error then has a line of its own.
    if (isStarted) stdout.write("\n");
  }
}

function* jsonPieces(value: unknown): Generator<string> {
  if (!holdsStream(value)) return yield JSON.stringify(value);
  let separator = "";
  if (value instanceof StreamedList || Array.isArray(value)) {
    yield "[";
    for (const item of value instanceof StreamedList ? value.items : value) {
      yield separator;
      yield* jsonPieces(item);
      separator = ",";
    }
    return yield "]";
  }
  yield "{";
  for (const [name, field] of Object.entries(value as object)) {
    if (field === undefined) continue;
    yield `${separator}${JSON.stringify(name)}:`;
    yield* jsonPieces(field);
    separator = ",";
  }
  yield "}";
}

function holdsStream(value: unknown): boolean {
  return value instanceof StreamedList || (typeof value === "object" && Object.values(value ?? {}).some(holdsStream));
}

export function plainResult(json: object, ...lines: Line[]): Result {
  return { json: () => json, text: () => lines };
}

export function indented(text: string, by = "    "): string[] {
  return text.split("\n").map((line) => by + line);
}
