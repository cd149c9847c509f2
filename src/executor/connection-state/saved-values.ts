// The values of a connection's variables and settings, as the journal stores them and as a resume reads them.

import type { Inspection } from "../../migrations/reading/inspect.ts";
import type { Connection } from "../../server/connection.ts";
import { quoteName } from "../../sql/quote.ts";
import { openedOrRefused, sealed } from "../../sql/secrets/sealing.ts";
import { SHORTEST_SECRET, secretValues } from "../../sql/secrets/values.ts";
import { CHARSET_SETTINGS, MAX_STORED_VALUE, rehomed, type TrackedState } from "./tracked-state.ts";

/** A stored state: the values as SQL literals, or null for one that was withheld. */
export interface SavedValues {
  tracked: TrackedState;
  lastInsertId: string | null;
  autocommit: boolean;
  settings: Map<string, string | null>;
  variables: Map<string, string | null>;
}

export interface Capture extends Pick<Inspection, "variables" | "hasSecrets" | "filled"> {
  maxPacket: number;
  infersVariableTypes: boolean;
  /** Variables of a type that the server will not compare with a number, such as a geometry. */
  unreadable: Set<string>;
}

interface CaptureOptions {
  /** We have turned autocommit off; the file's value is the one to keep. */
  wrapped: boolean;
  /** A failed insert may have changed LAST_INSERT_ID(). */
  withholdsInsertId: boolean;
}

/** An expression that reads the state on the server, so that it is stored in the same instant as the position. */
export function captureSql(state: TrackedState, file: Capture, options: CaptureOptions): string {
  const variables = variablesOf(state, file);
  // All values together, in hex, must stay well below the server's limit.
  const longest = Math.min(MAX_STORED_VALUE, Math.floor(file.maxPacket / 3 / (variables.length + 1)));
  const hasSecrets = file.hasSecrets || state.byProcedures?.hasSecrets;
  const values = [
    ...state.settings.map((name) => {
      // Inside our transaction the idle limit is ours, and the file's value is in a variable.
      const setting = options.wrapped && name === "wait_timeout" ? "@migrate_files_idle_limit" : `@@session.${name}`;
      const mayHoldValue = file.filled?.settings.includes(name) && !CHARSET_SETTINGS.includes(name);
      return mayHoldValue ? unlessSecret(setting, settingSql(setting)) : settingSql(setting);
    }),
    ...variables.map((name) =>
      file.unreadable.has(name)
        ? "'withheld'"
        : unlessSecret(
            `@${quoteName(name)}`,
            variableSql(name, hasSecrets ? "no text" : longest, file.infersVariableTypes),
          ),
    ),
  ];
  const description = Buffer.from(JSON.stringify(sealed({ tracked: state, variables }, file.filled?.names))).toString(
    "hex",
  );
  const autocommit = options.wrapped ? "1" : "@@autocommit + 0";
  const insertId = options.withholdsInsertId ? "'withheld'" : "LAST_INSERT_ID()";
  return `CONCAT_WS(' ', ${insertId}, ${[autocommit, ...values].join(", ")}, '${description}')`;
}

/** The value of a placeholder can reach a user variable by any route, such as through a table, so the server searches for it. */
function unlessSecret(source: string, sql: string): string {
  const tests = [...secretValues().values()].flatMap((text) => {
    const value = Buffer.from(text);
    return value.length < SHORTEST_SECRET
      ? []
      : `LOCATE(X'${value.toString("hex", 0, 32)}', CAST(${source} AS BINARY))`;
  });
  return tests.length === 0 ? sql : `IF(${tests.join(" OR ")}, 'withheld', ${sql})`;
}

export function variablesOf({ byProcedures }: TrackedState, file: Capture): string[] {
  return byProcedures ? [...new Set([...file.variables, ...byProcedures.variables])] : file.variables;
}

/** As the journal stores it. */
export async function readSetting(connection: Connection, name: string): Promise<string | null> {
  return literalOf((await connection.value(`SELECT ${settingSql(`@@session.${name}`)} LIMIT 1`)) ?? "");
}

/** Fails for a variable that `captureSql` cannot read. */
export function probeSql(name: string): string {
  return `DO ${settingSql(`@${quoteName(name)}`)}`;
}

/** A text's type is stored as its collation. A number's is stored as what 1/3 gives in that type. */
const NumberType = {
  signed: "0.3333",
  unsigned: "0.3333u",
  double: "0.3333333333333333",
  decimal: "0.333333333333333333333",
};

// SQL has no TYPEOF, but the type that `IF` gives its other branch tells it without a warning.
const isText = (value: string) => `IF(0, ${value}, 10) < IF(0, ${value}, 9)`;
const isDouble = (value: string) => `IF(0, ${value}, 9007199254740993) = 9007199254740992`;

function typeSql(value: string, exactNumbers = ""): string {
  return `CASE WHEN ${isText(value)} THEN COLLATION(${value}) WHEN ${isDouble(value)} THEN '${NumberType.double}' ${exactNumbers} ELSE '${NumberType.signed}' END`;
}

/** `type:hex`, or `null`. */
function settingSql(setting: string): string {
  // MySQL 5.7 says that an empty sql_mode IS NULL, but not its bytes.
  const bytes = `CAST(${setting} AS BINARY)`;
  return `IF(${bytes} IS NULL, 'null', CONCAT(${typeSql(setting)}, ':', HEX(${bytes})))`;
}

/** `type:hex`, `null:type` or `withheld`. A variable that is NULL still has a type, which a new column takes. */
function variableSql(name: string, limit: number | "no text", infersTypes: boolean): string {
  const variable = `@${quoteName(name)}`;
  // Signed and unsigned integers together make a decimal. MySQL 8 shows that only in JSON.
  const makesDecimal = (other: string) => `ASCII(JSON_TYPE(CAST(IF(0, ${variable}, ${other}) AS JSON))) = ASCII('D')`;
  const roundedLength = (other: string) => `CHAR_LENGTH(ROUND(IF(0, ${variable}, ${other}), 2))`;
  const decimal = `WHEN ${roundedLength("1")} > 1 THEN '${NumberType.decimal}'`;
  const unsigned = `THEN '${NumberType.unsigned}'`;
  // In MySQL 8, a variable that was never set takes the type of whatever stands beside it.
  const exactNumbers = infersTypes
    ? `${decimal} WHEN ${makesDecimal("-1")} ${unsigned} WHEN NOT ${makesDecimal("~0")} THEN 'unset'`
    : `WHEN ${roundedLength("~0")} = 20 ${unsigned} ${decimal}`;
  const type = typeSql(variable, exactNumbers);
  const withheld = limit === "no text" ? isText(variable) : `OCTET_LENGTH(${variable}) > ${limit}`;
  const sql = `IF(${variable} IS NOT NULL AND ${withheld}, 'withheld', CONCAT_WS(':', IF(${variable} IS NULL, 'null', NULL), ${type}, HEX(CAST(${variable} AS BINARY))))`;
  // Elsewhere, a variable that was never set reads as a binary NULL.
  return infersTypes ? sql : `REPLACE(${sql}, 'null:binary', 'null:unset')`;
}

export function parseSavedValues(stored: string, home: string): SavedValues {
  const [lastInsertId = "0", autocommit, ...values] = stored.split(" ");
  const { tracked, variables } = openedOrRefused(JSON.parse(Buffer.from(values.pop() ?? "", "hex").toString())) as {
    tracked: TrackedState;
    variables: string[];
  };
  const read = (names: string[]) => new Map(names.map((name) => [name, literalOf(values.shift() ?? "")]));
  return {
    tracked: rehomed(tracked, home),
    lastInsertId: lastInsertId === "withheld" ? null : lastInsertId,
    autocommit: autocommit === "1",
    settings: read(tracked.settings),
    variables: read(variables),
  };
}

function literalOf(value: string): string | null {
  if (value === "withheld") return null;
  const [type = "", hex = ""] = value.split(":");
  if (type === "null") return nullOf(hex);
  if (type === "binary") return `_binary X'${hex}'`;
  const number = Buffer.from(hex, "hex").toString();
  // On MySQL 5.7, earlier releases stored a signed integer under this type.
  if (type === "unset") return number;
  if (!type.startsWith("0")) return `_${type.split("_")[0]} X'${hex}' COLLATE ${type}`;
  if (type === NumberType.unsigned) return `CAST(${number} AS UNSIGNED)`;
  // A third has 16 digits as a double, a few when integers are divided, and more as a decimal.
  if (type === NumberType.double) return /e/i.test(number) ? number : `${number}e0`;
  return type.length > 18 && !number.includes(".") ? `CAST(${number} AS DECIMAL(65, 0))` : number;
}

function nullOf(type: string): string {
  if (type === "" || type === "unset") return "NULL";
  if (type === "binary") return "CAST(NULL AS BINARY)";
  if (!type.startsWith("0")) return `CONVERT(NULL USING ${type.split("_")[0]}) COLLATE ${type}`;
  if (type === NumberType.double) return "NULL + 0e0";
  if (type === NumberType.decimal) return "CAST(NULL AS DECIMAL)";
  return `CAST(NULL AS ${type === NumberType.unsigned ? "UNSIGNED" : "SIGNED"})`;
}
