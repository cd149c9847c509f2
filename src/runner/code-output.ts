import { formatWithOptions } from "node:util";
import type { Operator } from "./operator.ts";

const PRINTERS = "log info debug dir dirxml table group groupCollapsed count timeLog timeEnd".split(" ");

/** Keeps a user's code from writing into our JSON, and from ending the process without a record. Returns the undo. */
export function containCode(operator: Pick<Operator, "notice">): () => void {
  const printers = (make: (name: string) => unknown) => Object.fromEntries(PRINTERS.map((name) => [name, make(name)]));
  const originals = printers((name) => console[name as "log"]);
  const { exit, stdout, stderr } = process;
  const { write } = stdout;
  const print = (...values: unknown[]) => operator.notice(formatWithOptions({ colors: false }, ...values));
  Object.assign(
    console,
    printers(() => print),
  );
  stdout.write = stderr.write.bind(stderr);
  process.exit = (code) => {
    throw new Error(`the code called process.exit(${code ?? ""})`);
  };
  return () => {
    Object.assign(console, originals);
    stdout.write = write;
    process.exit = exit;
  };
}
