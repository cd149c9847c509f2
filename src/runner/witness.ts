import type { Runnable } from "../checks/interceptor.ts";
import { definitionHash, qualified } from "../database/catalog.ts";
import type { Connection } from "../database/connection.ts";
import type { Witness } from "../database/journal-entry.ts";
import { formatDigest } from "../sql/checksum.ts";
import { headOf, is } from "../sql/classify.ts";
import { hasKeys } from "../sql/tokens.ts";
import { kindOf } from "./session-state.ts";

/** The object whose definition will show whether this DDL has run, as it is now. */
export async function witnessOf(
  control: Connection,
  statement: Runnable,
  current: string,
): Promise<Witness | undefined> {
  const kind = kindOf(statement);
  const [target] = kind.targets;
  const movesRows = hasKeys(kind.tokens, "EXCHANGE", "PARTITION") || hasKeys(kind.tokens, "TRUNCATE", "PARTITION");
  const altersTable = kind.object === "INDEX" || (is(kind, "ALTER", "TABLE") && !movesRows);
  if (!target || !(altersTable || mustEndPacket(statement))) return undefined;
  const object = `${altersTable ? "TABLE" : kind.object} ${qualified(target, current)}`;
  const hash = await definitionHash(control, object);
  return hash ? { object, hash, ...(!altersTable && { digest: formatDigest(statement.digest) }) } : undefined;
}

/**
 * Unless a stored program's body is a plain BEGIN … END, MySQL stores the semicolon after it as part of the body,
 * and mysqldump then writes a dump that does not load.
 */
export function mustEndPacket({ kind, mode }: Runnable): boolean {
  if (mode.server?.mariadb || !/^(TRIGGER|PROCEDURE|FUNCTION|EVENT)$/.test(kind.object ?? "")) return false;
  const { tokens } = kind;
  if (headOf(kind) !== "CREATE" && !(kind.object === "EVENT" && hasKeys(tokens, "DO"))) return false;
  const hasLabel = tokens[tokens.findIndex(({ key }) => key === "BEGIN") - 1]?.key === ":";
  return hasLabel || !hasKeys(tokens.slice(-2), ";", "END");
}
