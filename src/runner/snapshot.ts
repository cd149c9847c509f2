import type { Connection } from "../database/connection.ts";
import type { Inspection } from "../migrations/inspect.ts";
import { literal, quoteName } from "../sql/quote.ts";
import { MAX_STORED_VALUE, rehomed, type Tracked } from "./session-state.ts";

/** A stored state: the values as SQL literals, or null for one that was withheld. */
export interface Snapshot {
  tracked: Tracked;
  lastInsertId: string;
  autocommit: boolean;
  settings: Map<string, string | null>;
  variables: Map<string, string | null>;
}

export interface Capture extends Pick<Inspection, "variables" | "hasSecrets"> {
  maxPacket: number;
  /** Variables of a type that the server will not compare with a number, such as a geometry. */
  unreadable: Set<string>;
}

export interface Overrides {
  /** We change these two around our own statements; the file's values are the ones to keep. */
  autocommit?: boolean;
  clientCharset?: string | undefined;
}

/** An expression that reads the state on the server, so that it is stored in the same instant as the position. */
export function captureSql(state: Tracked, file: Capture, overrides: Overrides): string {
  const setting = (name: string) =>
    name === "character_set_client" && overrides.clientCharset ? literal(overrides.clientCharset) : `@@session.${name}`;
  const variables = variablesOf(state, file);
  // All values together, in hex, must stay well below the server's limit.
  const longest = Math.min(MAX_STORED_VALUE, Math.floor(file.maxPacket / 3 / (variables.length + 1)));
  const hasSecrets = file.hasSecrets || state.byProcedures?.hasSecrets;
  const values = [
    ...state.settings.map((name) => valueSql(setting(name), MAX_STORED_VALUE)),
    ...variables.map((name) =>
      file.unreadable.has(name) ? "'withheld'" : valueSql(`@${quoteName(name)}`, hasSecrets ? "no text" : longest),
    ),
  ];
  const description = Buffer.from(JSON.stringify({ tracked: state, variables })).toString("hex");
  const autocommit = overrides.autocommit ? "1" : "@@autocommit + 0";
  return `CONCAT_WS(' ', LAST_INSERT_ID(), ${[autocommit, ...values].join(", ")}, '${description}')`;
}

export function variablesOf({ byProcedures }: Tracked, file: Capture): string[] {
  return byProcedures ? [...new Set([...file.variables, ...byProcedures.variables])] : file.variables;
}

/** As a snapshot holds it. */
export async function readSetting(connection: Connection, name: string): Promise<string | null> {
  return literalOf((await connection.value(`SELECT ${valueSql(`@@session.${name}`, MAX_STORED_VALUE)} LIMIT 1`)) ?? "");
}

/** Fails for a variable that `captureSql` cannot read. */
export function probeSql(name: string): string {
  return `DO ${valueSql(`@${quoteName(name)}`, 0)}`;
}

/** `type:hex`. SQL has no TYPEOF, but the type that `IF` gives its other branch tells it without a warning. */
function valueSql(variable: string, limit: number | "no text"): string {
  const isText = `IF(0, ${variable}, 10) < IF(0, ${variable}, 9)`;
  const withheld = limit === "no text" ? isText : `OCTET_LENGTH(${variable}) > ${limit}`;
  const type = `IF(${isText}, COLLATION(${variable}), CAST(IF(0, ${variable}, 1) / 3 AS CHAR CHARACTER SET ascii))`;
  return `CASE WHEN ${variable} IS NULL THEN 'null' WHEN ${withheld} THEN 'withheld' ELSE CONCAT(${type}, ':', HEX(CAST(${variable} AS BINARY))) END`;
}

export function parseSnapshot(stored: string, home: string): Snapshot {
  const [lastInsertId = "0", autocommit, ...values] = stored.split(" ");
  const { tracked, variables } = JSON.parse(Buffer.from(values.pop() ?? "", "hex").toString()) as {
    tracked: Tracked;
    variables: string[];
  };
  const read = (names: string[]) => new Map(names.map((name) => [name, literalOf(values.shift() ?? "")]));
  return {
    tracked: rehomed(tracked, home),
    lastInsertId,
    autocommit: autocommit === "1",
    settings: read(tracked.settings),
    variables: read(variables),
  };
}

function literalOf(value: string): string | null {
  if (value === "withheld") return null;
  const [type = "", hex = ""] = value.split(":");
  if (type === "null") return "NULL";
  if (type === "binary") return `_binary X'${hex}'`;
  if (!type.startsWith("0")) return `_${type.split("_")[0]} X'${hex}' COLLATE ${type}`;
  const number = Buffer.from(hex, "hex").toString();
  // A third has 16 digits as a double, a few when integers are divided, and more as a decimal.
  if (type === "0.3333333333333333") return /e/i.test(number) ? number : `${number}e0`;
  return type.length > 18 && !number.includes(".") ? `CAST(${number} AS DECIMAL(65, 0))` : number;
}
