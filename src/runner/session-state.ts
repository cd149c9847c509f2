import type { Runnable } from "../checks/interceptor.ts";
import type { Inspection } from "../migrations/inspect.ts";
import { renamedTables } from "../sql/alter.ts";
import { assignmentsOf } from "../sql/assignments.ts";
import { type Classified, headOf, is, listedNames } from "../sql/classify.ts";
import { dynamicSqlOf } from "../sql/dynamic.ts";
import { literal, quoteName } from "../sql/quote.ts";
import { mentionsPassword } from "../sql/redact.ts";
import { Kind } from "../sql/scanner.ts";
import { hasKeys, unquote } from "../sql/tokens.ts";

export interface Prepared {
  name: string;
  statement: number;
  database: string;
  /** Absent if the file has it as a literal, or if it may not be kept. */
  text?: string;
}

/** What a file has done to its connection, as far as its statements tell. */
export interface Tracked {
  database: string;
  /** The session variables that it has set. */
  settings: string[];
  prepared: Prepared[];
  temporary: string[];
  locked: string[];
  /** Statements that are simply run again, by what they set. */
  replay: Partial<Record<"role" | "isolation" | "access" | "lock", number>>;
}

/** A stored state: the values as SQL literals, or null for one that was withheld. */
export interface Snapshot {
  tracked: Tracked;
  lastInsertId: string;
  autocommit: boolean;
  settings: Map<string, string | null>;
  variables: Map<string, string | null>;
}

const MAX_STORED_VALUE = 65_536;
const CHARSET_SETTINGS = ["character_set_client", "character_set_results", "collation_connection"];
/** What a procedure is likely to set on its caller's behalf. */
const SET_BY_PROCEDURES = [
  "sql_mode",
  "foreign_key_checks",
  "unique_checks",
  "time_zone",
  "group_concat_max_len",
  "sql_safe_updates",
];
const NOT_SETTINGS = /^(autocommit|insert_id|last_insert_id|identity|rand_seed\d|password|default|resource|gtid_next)$/;

export function freshState(database: string): Tracked {
  return { database, settings: [], prepared: [], temporary: [], locked: [], replay: {} };
}

export function kindOf(statement: Runnable): Classified {
  return statement.head === "EXECUTE" && statement.dynamic ? statement.dynamic.kind : statement.kind;
}

/** The state after the statement; the same object if nothing changes. */
export function track(state: Tracked, statement: Runnable, hasSecrets: boolean): Tracked {
  const kind = kindOf(statement);
  const { effect, tokens, targets } = kind;
  if (effect === "write") return state;
  const locking = (lock: number, locked: string[] = []) => ({ ...state, locked, replay: { ...state.replay, lock } });
  if (effect === "lock")
    return locking(
      statement.number,
      listedNames(tokens.slice(2)).map(({ name }) => name),
    );
  if (effect === "unlock" || effect === "begin") return state.replay.lock ? locking(0) : state;
  if (state.locked.length > 0 && is(kind, "DROP", "TABLE") && !kind.temporary) {
    const left = state.locked.filter((name) => !targets.some((target) => target.name === name));
    return locking(left.length > 0 ? (state.replay.lock ?? 0) : 0, left);
  }
  if (effect === "opaque") return { ...state, settings: [...new Set([...state.settings, ...SET_BY_PROCEDURES])] };
  if (headOf(kind) === "USE" && tokens[1]) return { ...state, database: unquote(tokens[1]) };
  if (headOf(kind) === "SET") return trackSettings(state, kind, statement.number);
  if (kind.temporary || (kind.object === "TABLE" && state.temporary.length > 0)) {
    const names = targets.map(({ name }) => name.toLowerCase());
    const renamed = new Map(
      renamedTables(kind).map(({ from, to }) => [from.name.toLowerCase(), to.name.toLowerCase()]),
    );
    const kept = state.temporary.filter((name) => headOf(kind) !== "DROP" || !names.includes(name));
    const created = kind.temporary && headOf(kind) === "CREATE" ? names : [];
    return { ...state, temporary: [...kept.map((name) => renamed.get(name) ?? name), ...created] };
  }
  const { action, name, source } = dynamicSqlOf(tokens) ?? {};
  if (name === undefined || action === "execute") return state;
  const prepared = state.prepared.filter((other) => other.name !== name);
  if (action === "prepare") {
    const text = source?.[0]?.kind === Kind.String ? undefined : statement.dynamic?.bytes.toString();
    const mayKeep = text !== undefined && text.length <= MAX_STORED_VALUE && !hasSecrets && !mentionsPassword(text);
    prepared.push({ name, statement: statement.number, database: state.database, ...(mayKeep && { text }) });
  }
  return { ...state, prepared };
}

function trackSettings(state: Tracked, { tokens }: Classified, number: number): Tracked {
  const settings = new Set(state.settings);
  const replay = { ...state.replay };
  for (const { scope, name, value, scoped } of assignmentsOf(tokens)) {
    if (scope !== "session" || NOT_SETTINGS.test(name)) continue;
    if (name === "role") replay.role = number;
    else if (name === "transaction") {
      if (scoped && hasKeys(tokens, "ISOLATION")) replay.isolation = number;
      if (scoped && (hasKeys(tokens, "ONLY") || hasKeys(tokens, "WRITE"))) replay.access = number;
      break;
    } else if (name === "names" || name === "character_set_connection")
      for (const each of CHARSET_SETTINGS) settings.add(each);
    else if (value[0]?.key === "DEFAULT" && !CHARSET_SETTINGS.includes(name)) settings.delete(name);
    else if (/^\w+$/.test(name)) settings.add(name);
  }
  return { ...state, settings: [...settings], replay };
}

export interface Overrides {
  /** We change these two around our own statements; the file's values are the ones to keep. */
  autocommit?: boolean;
  clientCharset?: string | undefined;
}

/** An expression that reads the state on the server, so that it is stored in the same instant as the position. */
export function captureSql(
  state: Tracked,
  file: Pick<Inspection, "variables" | "hasSecrets">,
  overrides: Overrides,
): string {
  const setting = (name: string) =>
    name === "character_set_client" && overrides.clientCharset ? literal(overrides.clientCharset) : `@@session.${name}`;
  const values = [
    ...state.settings.map((name) => valueSql(setting(name), false)),
    ...file.variables.map((name) => valueSql(`@${quoteName(name)}`, file.hasSecrets)),
  ];
  const description = Buffer.from(JSON.stringify({ tracked: state, variables: file.variables })).toString("hex");
  const autocommit = overrides.autocommit ? "1" : "@@autocommit + 0";
  return `CONCAT_WS(' ', LAST_INSERT_ID(), ${[autocommit, ...values].join(", ")}, '${description}')`;
}

/** `type:hex`. SQL has no TYPEOF, but the type that `IF` gives its other branch tells it without a warning. */
function valueSql(variable: string, withholdText: boolean): string {
  const isText = `IF(0, ${variable}, 10) < IF(0, ${variable}, 9)`;
  const withheld = withholdText ? isText : `OCTET_LENGTH(${variable}) > ${MAX_STORED_VALUE}`;
  const type = `IF(${isText}, COLLATION(${variable}), CAST(IF(0, ${variable}, 1) / 3 AS CHAR CHARACTER SET ascii))`;
  return `CASE WHEN ${variable} IS NULL THEN 'null' WHEN ${withheld} THEN 'withheld' ELSE CONCAT(${type}, ':', HEX(CAST(${variable} AS BINARY))) END`;
}

export function parseSnapshot(stored: string): Snapshot {
  const [lastInsertId = "0", autocommit, ...values] = stored.split(" ");
  const { tracked, variables } = JSON.parse(Buffer.from(values.pop() ?? "", "hex").toString()) as {
    tracked: Tracked;
    variables: string[];
  };
  const read = (names: string[]) => new Map(names.map((name) => [name, literalOf(values.shift() ?? "")]));
  return {
    tracked,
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
