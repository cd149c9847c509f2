/** Reads what a CREATE EVENT or an ALTER EVENT says before its body. */
import { type Classified, headOf } from "../../classify.ts";
import { Kind } from "../../splitting/scanner.ts";
import { findKeys, hasKeys, type Token } from "../../tokens.ts";
import { Cursor } from "../cursor.ts";

export interface EventHeader {
  /** The name after RENAME TO. */
  newName: string | undefined;
  /** `hasStart`: it has AT or STARTS. `hasLiteralDates`: no date in it is worked out from the clock. */
  schedule: { hasStart: boolean; hasLiteralDates: boolean } | undefined;
  status: "ENABLE" | "DISABLE" | undefined;
  /** The bytes of that word. If there is none, the empty range where it would stand before a COMMENT or the body. */
  statusPlace: { start: number; end: number } | undefined;
}

export function eventHeaderOf(statement: Classified): EventHeader | undefined {
  if (statement.object !== "EVENT" || headOf(statement) === "DROP") return undefined;
  const { tokens } = statement;
  const afterName = findKeys(tokens, ["EVENT"]) + 2;
  const option = tokens.find(
    ({ key, depth }, at) => at >= afterName && depth === 0 && /^(ENABLE|DISABLE|COMMENT|DO)$/.test(key),
  );
  const header = tokens.slice(0, option && tokens.indexOf(option));
  const renameAt = findKeys(header, ["RENAME", "TO"]);
  const status = option?.key === "ENABLE" || option?.key === "DISABLE" ? option.key : undefined;
  return {
    newName: renameAt < 0 ? undefined : new Cursor(header, renameAt + 2).objectName()?.name,
    schedule: hasKeys(header, "ON", "SCHEDULE") ? scheduleIn(header) : undefined,
    status,
    statusPlace: option && { start: option.start, end: status ? option.end : option.start },
  };
}

function scheduleIn(header: Token[]): EventHeader["schedule"] {
  const dates = [...header.keys()].filter((at) => /^(AT|STARTS|ENDS)$/.test(header[at]?.key ?? ""));
  return {
    hasStart: dates.some((at) => header[at]?.key !== "ENDS"),
    hasLiteralDates: dates.every((at) => header[at + 1]?.kind === Kind.String) && !hasKeys(header, "("),
  };
}
