// MariaDB remembers each sequence's last value in the connection, and has no way to set it.
// After a resume, LASTVAL() is right only for a sequence that has certainly been drawn from again.

import type { CodeReached, Passage } from "../../executor/connection-state/code-reached.ts";
import { type Classified, is } from "../../sql/classify.ts";
import { Cursor } from "../../sql/syntax/cursor.ts";
import type { ObjectName } from "../../sql/text.ts";
import { hasKeys, isName, namesIn, type Token, unquote } from "../../sql/tokens.ts";

/** With one of these in it, a statement may not evaluate all of its expressions. */
const MAY_SKIP = /^(IF|IFNULL|COALESCE|NVL2?|ELT|DECODE|CASE|AND|OR|&|\||FROM|WHERE|LIMIT|UPDATE|WHILE|LEAVE|HANDLER)$/;

export class SequenceValues {
  private readonly drawn = new Set<string>();

  /** Follows a statement after the stop. Returns a sequence whose lost value it may read. */
  firstLostIn(kind: Classified, { own, indirect }: CodeReached): string | undefined {
    const [target] = kind.targets;
    if (is(kind, "CREATE", "SEQUENCE") && target && !hasKeys(kind.tokens, "EXISTS"))
      this.drawn.add(keyOf(target, own.database));
    const earlier = new Set(this.drawn);
    // A statement's own expressions come before its defaults and triggers, but not before its functions and views.
    const lost = lostIn(own, this.drawn);
    if (lost) return lost;
    for (const passage of indirect) if (isDefaultTaken(kind, passage)) lostIn(passage, this.drawn);
    for (const passage of indirect) {
      const isLate = passage.program?.type === "TRIGGER" || passage.program?.type === "DEFAULT";
      const name = lostIn(passage, new Set(isLate ? this.drawn : earlier));
      if (name) return name;
    }
    return undefined;
  }
}

/** Adds the certain draws to `drawn`. */
function lostIn({ tokens, database, program }: Passage, drawn: Set<string>): string | undefined {
  const maySkip = tokens.findIndex(({ key }) => MAY_SKIP.test(key));
  for (const at of tokens.keys()) {
    const use = useAt(tokens, at);
    if (!use) continue;
    const key = keyOf(use.sequence, database);
    if (!use.draws && !drawn.has(key)) return use.sequence.name;
    const end = program ? tokens.findIndex((token, index) => index > at && token.key === ";") : -1;
    if (use.draws && (maySkip < 0 || (end >= 0 && maySkip > end))) drawn.add(key);
  }
  return undefined;
}

/** `NEXTVAL(s)`, `NEXT VALUE FOR s` and `s.nextval` draw; `LASTVAL(s)`, `PREVIOUS VALUE FOR s` and `s.currval` read. */
function useAt(tokens: Token[], at: number): { sequence: ObjectName; draws: boolean } | undefined {
  const [first, second, third] = tokens.slice(at, at + 3);
  const key = first?.key ?? "";
  const isCall = (key === "NEXTVAL" || key === "LASTVAL") && second?.key === "(";
  if (isCall || ((key === "NEXT" || key === "PREVIOUS") && second?.key === "VALUE" && third?.key === "FOR")) {
    const sequence = new Cursor(tokens, at + (isCall ? 2 : 3)).objectName();
    return sequence && { sequence, draws: key.startsWith("NEXT") };
  }
  if (!isName(first) || second?.key !== "." || !/^(next|curr)val$/i.test(third?.text ?? "")) return undefined;
  const qualifier = tokens[at - 1]?.key === "." ? tokens[at - 2] : undefined;
  const sequence = { database: qualifier && unquote(qualifier), name: unquote(first) };
  return { sequence, draws: /^next/i.test(third?.text ?? "") };
}

/** Whether the statement inserts rows into the default's table, and lists its columns without that one. */
function isDefaultTaken({ insertsValues, tokens }: Classified, { program }: Passage): boolean {
  const list = tokens.findIndex(({ key }) => key === "(");
  if (!insertsValues || program?.column === undefined || list < 0) return false;
  return (
    namesIn(tokens.slice(0, list)).at(-1) === program.name && !namesIn(tokens.slice(list)).includes(program.column)
  );
}

function keyOf({ database, name }: ObjectName, current: string): string {
  return JSON.stringify([database ?? current, name]);
}
