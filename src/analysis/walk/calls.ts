/**
 * Follows blocks and CALLs, and nothing else. `Unfolder` also follows variables and dynamic SQL, which costs too much for
 * checks that every deploy runs, and it needs a tree, which Oracle syntax does not give.
 */

import type { Classified } from "../../sql/classify.ts";
import type { Mode } from "../../sql/mode.ts";
import { nodeOf } from "../../sql/syntax/node.ts";
import type { ObjectName } from "../../sql/text.ts";
import { blockOf, type Program, programDefinedBy } from "./program.ts";

/** A statement, and the innermost program around it. */
interface Called {
  kind: Classified;
  program: Program | undefined;
}

/** The statement, and then those of each branch and each procedure, in the order of the text. */
export function* statementsCalledBy(
  kind: Classified,
  mode: Mode,
  procedureNamed: (name: ObjectName, caller: Program | undefined) => Program | undefined,
  open: Program[] = [],
): Generator<Called> {
  const program = open.at(-1);
  yield { kind, program };
  const node = kind.effect === "opaque" ? nodeOf(kind) : undefined;
  const isBlock = node?.type === "compound" && !program;
  const inner = node?.type === "call" ? procedureNamed(node.procedure, program) : isBlock && blockOf(kind, mode, "");
  if (!inner || open.includes(inner)) return;
  for (const each of inner.statements) yield* statementsCalledBy(each.kind, mode, procedureNamed, [...open, inner]);
}

/** The catalog of a reader that has no server: the procedures that one file has defined so far. */
export class FileProcedures {
  private readonly byName = new Map<string, Program>();

  observe(kind: Classified, mode: Mode, database: string): void {
    const node = kind.object === "PROCEDURE" ? nodeOf(kind) : undefined;
    if (node?.type === "create-program")
      this.byName.set(node.name.name.toLowerCase(), programDefinedBy(node, mode, database));
  }

  named({ name }: ObjectName): Program | undefined {
    return this.byName.get(name.toLowerCase());
  }
}
