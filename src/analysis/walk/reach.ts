/**
 * What a statement can set in motion beyond its own text: triggers, stored routines, and tables that cannot roll back.
 * Matching is by name, so it may find too much. What the account cannot see is caught afterwards, by the server's warning
 * that a rollback was incomplete.
 */

import type { Database } from "../../server/database.ts";
import { type Classified, headOf } from "../../sql/classify.ts";
import { literal } from "../../sql/quote.ts";
import { type Statement, Trait } from "../../sql/statement.ts";
import { hasCallOrSubquery, type NameUse, nameUses } from "../../sql/syntax/programs/name-uses.ts";
import { assignmentsIn } from "../../sql/syntax/session/statements.ts";
import {
  alterOf,
  clausesOfType,
  createTableOf,
  renamedTables,
  tableOptions,
} from "../../sql/syntax/tables/questions.ts";
import { blockOf, type Program } from "./program.ts";
import { StoredCode } from "./stored-code.ts";

export interface Reach {
  /** The triggers and routines that it may run. */
  programs: Program[];
  /** It may run SQL whose text we cannot read. */
  isUnseen: boolean;
  /** It may write to a table that a rollback does not restore: MyISAM, Aria, MEMORY and the like. */
  isNonTransactional: boolean;
}

export const NO_REACH: Reach = { programs: [], isUnseen: false, isNonTransactional: false };

type Classifiable = Statement & { kind: Classified };

const ANY_WRITE: NameUse["writes"] = ["INSERT", "UPDATE", "DELETE"];

/** Keeps what it has read of the catalog until a statement may have changed it, so most statements cost no query. */
export class ReachFinder {
  /** Shared by everything that asks about stored programs during a run. */
  readonly code: StoredCode;
  /** The lower-case names of the tables that cannot roll back, by database. */
  private readonly nonTransactional = new Map<string, Set<string>>();
  private defaultIsUnsafe: boolean;

  constructor(private readonly database: Database) {
    this.code = new StoredCode(database);
    this.defaultIsUnsafe = database.server.defaultEngine !== "InnoDB";
  }

  /** `current` is the database that the connection is in. */
  find(statement: Classifiable, current: string): Promise<Reach> {
    return this.code.whenKnown(() => this.findIfKnown(statement, current));
  }

  /** Undefined if the catalog must be read first. */
  findIfKnown(statement: Classifiable, current: string): Reach | undefined {
    if (!evaluates(statement)) return NO_REACH;
    const { kind, mode } = statement;
    const code = this.code.codeOf(statement, current);
    if (!code) return undefined;
    const isBlock = kind.effect === "opaque" && headOf(kind) !== "CALL";
    const isWrite = kind.effect === "write" && !kind.temporary;
    // Every trigger of a table counts, since ON DUPLICATE KEY UPDATE may follow rows that are not read.
    const uses = nameUses(code).map((use) => ({
      ...use,
      writes: isBlock || (isWrite && use.writes.length > 0) ? ANY_WRITE : [],
    }));
    const found = this.code.searchIfKnown({ uses, home: current, follows: "all" });
    if (!found) return undefined;
    let isNonTransactional = false;
    for (const { database, name } of found.written) {
      const tables = this.nonTransactional.get(database);
      if (!tables) return this.code.want(() => this.loadNonTransactional(database));
      isNonTransactional ||= tables.has(name);
    }
    const programs = found.programs.filter(({ type }) => type !== "VIEW");
    if (isBlock) programs.unshift(blockOf(kind, mode, current));
    const isUnseen = found.callsUnknown || programs.some((program) => program.isHidden || program.hasDynamicSql);
    return { programs, isUnseen, isNonTransactional };
  }

  /** Forgets what a statement that has run may have changed. Most DDL changes nothing that matters here. */
  observe(statement: Classified, reach: Reach): void {
    const { effect, object = "" } = statement;
    this.defaultIsUnsafe ||= setsDefaultEngine(statement);
    const mayDefine = effect === "opaque" && (reach.isUnseen || reach.programs.some(definesObjects));
    if (mayDefine || object === "DATABASE") {
      this.nonTransactional.clear();
      this.code.forget();
    }
    if (effect !== "ddl") return;
    const renames = renamedTables(statement).length > 0;
    if (renames || /^(TRIGGER|VIEW|FUNCTION|PROCEDURE|PACKAGE)$/.test(object)) this.code.forget();
    if (this.nonTransactional.size === 0) return;
    const mayAddTable = this.defaultIsUnsafe || renames || mayChooseOtherEngine(statement);
    for (const [database, tables] of this.nonTransactional) {
      if (mayAddTable || tables.size > 0) this.nonTransactional.delete(database);
    }
  }

  private async loadNonTransactional(database: string): Promise<void> {
    const rows = await this.database.control.query(
      `SELECT table_name FROM information_schema.tables WHERE table_schema = ${literal(database)}
        AND engine <> 'InnoDB' AND engine NOT IN (SELECT engine FROM information_schema.engines WHERE transactions = 'YES')`,
    );
    this.nonTransactional.set(database, new Set(rows.map(([name]) => String(name).toLowerCase())));
  }
}

export function combined(reaches: Reach[]): Reach {
  return {
    programs: reaches.flatMap(({ programs }) => programs),
    isUnseen: reaches.some(({ isUnseen }) => isUnseen),
    isNonTransactional: reaches.some(({ isNonTransactional }) => isNonTransactional),
  };
}

/** Whether a function or a trigger that the statement names would run now, and is not only being defined. */
function evaluates({ kind, traits }: Classifiable): boolean {
  if (kind.object !== undefined) return kind.object === "TABLE" && (traits & Trait.MayBeSlow) !== 0;
  if (kind.effect === "session") return headOf(kind) === "SET" && hasCallOrSubquery(kind);
  return kind.effect === "write" || kind.effect === "query" || kind.effect === "opaque";
}

function setsDefaultEngine(statement: Classified): boolean {
  return assignmentsIn(statement).some(({ name }) => name.endsWith("storage_engine"));
}

function definesObjects({ statements }: Program): boolean {
  return statements.some(({ kind }) => /^(CREATE|ALTER|DROP|RENAME)$/.test(headOf(kind)) || setsDefaultEngine(kind));
}

function mayChooseOtherEngine(statement: Classified): boolean {
  const node = createTableOf(statement) ?? alterOf(statement);
  return (
    statement.object === "SEQUENCE" ||
    createTableOf(statement)?.like !== undefined ||
    // A partition can name the engine too.
    clausesOfType(node, "partition-by", "partition", "unknown").length > 0 ||
    tableOptions(node).some(({ name, value }) => name === "ENGINE" && value !== "INNODB")
  );
}
