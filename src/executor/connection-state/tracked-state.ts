// Which parts of its connection a file has changed. The journal stores this with their values, for a resume.

import { kindOf, type Runnable } from "../../migrations/reading/script.ts";
import { headOf, is } from "../../sql/classify.ts";
import { mentionsPassword } from "../../sql/secrets/redact.ts";
import { hideValues } from "../../sql/secrets/values.ts";
import type { SetNode } from "../../sql/syntax/session/set.ts";
import { parseSession } from "../../sql/syntax/session/statements.ts";
import { renamedTables } from "../../sql/syntax/tables/questions.ts";

/** What stored code and dynamic SQL may leave in the connection that runs them. */
export interface HiddenEffects {
  variables: string[];
  settings: string[];
  /** Whether each table is left standing, or dropped. */
  temporary: Map<string, boolean>;
  hasSecrets: boolean;
}

export interface Prepared {
  name: string;
  statement: number;
  database: string;
  /** Absent if the file has it as a literal, or if it may not be kept. */
  text?: string;
}

/** What a file has done to its connection, as far as its statements tell. */
export interface TrackedState {
  database: string;
  /** The first USE. Until then it is in DB_NAME, which a restored copy of the database may spell differently. */
  movedAt?: number;
  /** What its procedures, functions, triggers and dynamic SQL do without the file naming it. */
  byProcedures?: { variables: string[]; temporary: string[]; hasSecrets: boolean };
  /** The session variables that it has set. */
  settings: string[];
  prepared: Prepared[];
  temporary: string[];
  locked: string[];
  /** Statements that are simply run again, by what they set. */
  replay: Partial<Record<"role" | "isolation" | "access" | "lock", number>>;
}

export const MAX_STORED_VALUE = 65_536;
export const CHARSET_SETTINGS = ["character_set_client", "character_set_results", "collation_connection"];
/** What a procedure is likely to set on its caller's behalf. */
const SET_BY_PROCEDURES = [
  "sql_mode",
  "foreign_key_checks",
  "unique_checks",
  "time_zone",
  "group_concat_max_len",
  "sql_safe_updates",
];
/** At their defaults these have no value to keep: the clock runs, and we set the wait. */
const CHANGE_BY_THEMSELVES = ["timestamp", "lock_wait_timeout"];
const NOT_SETTINGS = /^(autocommit|last_insert_id|identity|rand_seed\d|password|default|resource|gtid_next)$/;

export function freshState(database: string): TrackedState {
  return { database, settings: [], prepared: [], temporary: [], locked: [], replay: {} };
}

/** A stored state, for a run whose DB_NAME is `home`. */
export function rehomed(state: TrackedState, home: string): TrackedState {
  const { movedAt = Number.POSITIVE_INFINITY } = state;
  return {
    ...state,
    database: state.movedAt ? state.database : home,
    prepared: state.prepared.map((each) => (each.statement < movedAt ? { ...each, database: home } : each)),
  };
}

/** Before a call, which may stop anywhere. */
export function withEffects(state: TrackedState, effects: HiddenEffects): TrackedState {
  const union = (a: string[] | undefined, b: string[]) => [...new Set([...(a ?? []), ...b])];
  const { variables, temporary, hasSecrets = false } = state.byProcedures ?? {};
  return {
    ...state,
    settings: union(
      state.settings,
      effects.settings.filter((name) => !NOT_SETTINGS.test(name)),
    ),
    byProcedures: {
      variables: union(variables, effects.variables),
      temporary: union(temporary, [...effects.temporary.keys()]),
      hasSecrets: hasSecrets || effects.hasSecrets,
    },
  };
}

/** After a call that has succeeded. */
export function withTemporary(state: TrackedState, { temporary }: HiddenEffects): TrackedState {
  const names = new Set([...state.temporary, ...temporary.keys()]);
  return { ...state, temporary: [...names].filter((name) => temporary.get(name) ?? true) };
}

/** The state after the statement; the same object if nothing changes. */
export function track(state: TrackedState, statement: Runnable, hasSecrets: boolean): TrackedState {
  const kind = kindOf(statement);
  const { effect, targets } = kind;
  if (effect === "write") return state;
  const locking = (lock: number, locked: string[] = []) => ({ ...state, locked, replay: { ...state.replay, lock } });
  const node = parseSession(kind);
  if (node?.type === "lock-tables")
    return locking(
      statement.number,
      node.tables.map(({ name }) => name),
    );
  if (effect === "unlock" || effect === "begin") return state.replay.lock ? locking(0) : state;
  if (state.locked.length > 0 && is(kind, "DROP", "TABLE") && !kind.temporary) {
    const left = state.locked.filter((name) => !targets.some((target) => target.name === name));
    return locking(left.length > 0 ? (state.replay.lock ?? 0) : 0, left);
  }
  if (effect === "opaque") return { ...state, settings: [...new Set([...state.settings, ...SET_BY_PROCEDURES])] };
  if (node?.type === "use") return { ...state, database: node.database, movedAt: state.movedAt ?? statement.number };
  if (node?.type === "set") return trackSettings(state, node, statement.number);
  if (kind.temporary || (kind.object === "TABLE" && state.temporary.length > 0)) {
    const names = targets.map(({ name }) => name.toLowerCase());
    const renamed = new Map(
      renamedTables(kind).map(({ from, to }) => [from.name.toLowerCase(), to.name.toLowerCase()]),
    );
    const kept = state.temporary.filter((name) => headOf(kind) !== "DROP" || !names.includes(name));
    const created = kind.temporary && headOf(kind) === "CREATE" ? names : [];
    return { ...state, temporary: [...kept.map((name) => renamed.get(name) ?? name), ...created] };
  }
  if (node?.type !== "dynamic-sql") return state;
  const { action, name, isLiteral } = node;
  if (name === undefined || action === "execute") return state;
  const prepared = state.prepared.filter((other) => other.name !== name);
  if (action === "prepare") {
    const text = isLiteral ? undefined : statement.dynamic?.bytes.toString();
    const mayKeep =
      text !== undefined &&
      text.length <= MAX_STORED_VALUE &&
      !hasSecrets &&
      !mentionsPassword(text) &&
      hideValues(text) === text;
    prepared.push({ name, statement: statement.number, database: state.database, ...(mayKeep && { text }) });
  }
  return { ...state, prepared };
}

function trackSettings(state: TrackedState, { assignments, transaction }: SetNode, number: number): TrackedState {
  const settings = new Set(state.settings);
  const replay = { ...state.replay };
  for (const { scope, name, isDefault, scoped } of assignments) {
    if (scope !== "session" || NOT_SETTINGS.test(name)) continue;
    if (name === "role") replay.role = number;
    else if (name === "transaction") {
      if (scoped && transaction?.isolation) replay.isolation = number;
      if (scoped && transaction?.accessMode) replay.access = number;
      break;
    } else if (name === "names" || name === "character_set_connection")
      for (const each of CHARSET_SETTINGS) settings.add(each);
    else if (isDefault && CHANGE_BY_THEMSELVES.includes(name)) settings.delete(name);
    else if (/^\w+$/.test(name)) settings.add(name);
    if (name === "max_join_size") settings.add("sql_big_selects");
  }
  return { ...state, settings: [...settings], replay };
}
