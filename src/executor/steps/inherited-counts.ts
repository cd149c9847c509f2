/** Finds stored programs that read ROW_COUNT() or the like before they set it, and so see that of the statement before their call. */

import type { Program } from "../../analysis/walk/program.ts";
import type { Reach } from "../../analysis/walk/reach.ts";
import { headOf } from "../../sql/classify.ts";
import { builtinsIn } from "../../sql/syntax/data/calls.ts";
import type { BodyNode } from "../../sql/syntax/programs/body.ts";
import { settingsIn } from "../../sql/syntax/session/variable-uses.ts";
import type { Span } from "../../sql/syntax/span.ts";

const SETS_COUNT = /^(INSERT|REPLACE|UPDATE|DELETE|EXECUTE|CALL|SELECT|WITH|CREATE|ALTER|LOAD)$/;

const known = new WeakMap<Program, boolean>();

export function inheritsCounts({ programs }: Reach): boolean {
  return programs.some((program) => {
    // The file's own blocks are joined to the statement before them when the file is checked.
    if (program.type === "BLOCK") return false;
    if (!known.has(program)) known.set(program, readsBeforeSetting(program.nodes, false));
    return known.get(program);
  });
}

function readsBeforeSetting(nodes: BodyNode[], isSetAtStart: boolean): boolean {
  let isSet = isSetAtStart;
  for (const [at, node] of nodes.entries()) {
    const before = nodes[at - 1];
    // The tree has the condition of an UNTIL after its loop, where it is judged as the loop's last part.
    if (node.type === "control" && before?.type === "block" && before.form === "loop") continue;
    if (node.type === "block") {
      const next = nodes[at + 1];
      const until = node.form === "loop" && next?.type === "control" ? [next] : [];
      // To be safe, a count is taken to be set only on the straight path into a block's first arm.
      if (node.arms.some((arm, index) => readsBeforeSetting([...arm, ...until], isSet && index === 0))) return true;
      isSet = false;
    } else {
      if (!isSet && readsCount(node.span)) return true;
      isSet = headOf(node.kind) !== "DECLARE" && (isSet || SETS_COUNT.test(headOf(node.kind)));
    }
  }
  return false;
}

function readsCount(span: Span): boolean {
  const builtins = builtinsIn(span);
  return (
    builtins.has("ROW_COUNT") ||
    builtins.has("FOUND_ROWS") ||
    settingsIn(span).some(({ name }) => name === "warning_count")
  );
}
