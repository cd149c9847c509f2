/**
 * Makes the empty shadow table and the plan. The server itself applies the statement to the shadow, so the new definition
 * is the one that the plain statement would give, and a statement that it rejects fails before the table is touched.
 */

import { KeyWalk } from "../../executor/batch/key-walk.ts";
import type { WorkNames } from "../../schema/work-names.ts";
import { Errno, errnoOf } from "../../server/errno.ts";
import type { Classified } from "../../sql/classify.ts";
import { quoteName } from "../../sql/quote.ts";
import { quotedNames } from "../../sql/syntax/printed.ts";
import { optionNamed } from "../../sql/syntax/tables/options.ts";
import { alterOf, tableOptions } from "../../sql/syntax/tables/questions.ts";
import type { Sql } from "../../sql/text.ts";
import { temporaryCheckNames } from "../constraints/check-names.ts";
import { droppedCascades, hasCascades, pointedAt, readChildren } from "../constraints/foreign-keys.ts";
import { readImplicitIndexes } from "../constraints/implicit-indexes.ts";
import { refuseUnsafeConversions } from "../conversion/conversions.ts";
import { CannotCopy, type CopyPlan, type CopySettings } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import {
  columnNamed,
  indexLeadingWith,
  isSameTable,
  type PrintedTable,
  type ResolvedForeignKey,
  readPrinted,
  readTable,
  type TableDefinition,
  type TableName,
} from "../table-definition.ts";
import { ReplaceDualWrite } from "../triggers/replace-dual-write.ts";
import { readUserTriggers } from "../triggers/user-triggers.ts";
import { chooseRowKey, mapColumns } from "./columns.ts";
import { checkNameInShadow, forShadow } from "./shadow-statement.ts";

/** `isOurs` is for text that does not come from the file, and so is read under our own settings. */
export type CopyStatement = Sql & { kind: Classified; isOurs?: boolean };

const MOST_ROWS_TO_COMPARE_UNDER_LOCK = 50_000;

export class ShadowTable {
  private readonly table: TableName;
  private readonly shadow: TableName;

  constructor(
    private readonly session: CopySession,
    private readonly names: WorkNames,
    private readonly original: TableDefinition,
  ) {
    this.table = { database: session.databaseName, name: names.table };
    this.shadow = { database: session.databaseName, name: names.shadow };
  }

  async build(statement: CopyStatement, settings: CopySettings): Promise<CopyPlan> {
    const { session, names, original, table } = this;
    const edited = forShadow(statement, original, table, names, session.capabilities);
    await session.withLockRetry(table.name, async () => {
      await this.createEmpty();
      const altering = statement.isOurs ? session.ddl(edited.bytes.toString()) : session.runAsWritten(edited.bytes);
      await altering.catch((error) => this.explain(error));
    });
    const altered = await this.read();
    if (altered.engine !== "InnoDB" || altered.isVersioned)
      throw new CannotCopy("it makes the table one that is system-versioned or not InnoDB");
    const added = altered.foreignKeys.map((key) => ({
      ...key,
      name: this.finalName(key, edited.renamedForeignKeys),
      isNew: true,
    }));
    const kept = original.foreignKeys.filter(({ name }) => !edited.droppedForeignKeys.includes(name));
    const columns = mapColumns(statement.kind, original, altered);
    refuseUnsafeConversions(columns, settings, session.capabilities);
    const key = chooseRowKey(statement.kind, original, altered);
    const keyNames = key.columns.map(({ to }) => to.name);
    const { checkNames, clauses } = temporaryCheckNames(original, altered, names);
    if (clauses.length > 0) await this.alter(clauses);
    const { elements, options, checks, counter, comment } = original;
    const plan: CopyPlan = {
      original: { elements, options, checks, counter, comment, foreignKeys: original.foreignKeys },
      key,
      columns,
      foreignKeys: [...kept.map((each) => ({ ...each, isNew: false })), ...pointedAt(added, this.shadow, table.name)],
      children: await readChildren(session, table),
      uncascadableColumns: this.uncascadableColumns(kept, added, altered),
      stampedColumns: altered.columns.filter((each) => each.takesNow && !columns.some(({ to }) => to === each)),
      checkNames,
      triggers: await readUserTriggers(session, names),
      hasKeyIndex: !indexLeadingWith(altered, keyNames, "in any order"),
      counter: counterIn(statement.kind),
      settings,
    };
    this.checkForeignKeyColumns(plan, altered);
    await this.checkDroppedCascades(plan);
    await this.checkServer(plan);
    await this.findImplicitIndexes(plan, edited.renamedForeignKeys);
    if (plan.hasKeyIndex) await this.addKeyIndex(keyNames);
    return plan;
  }

  /** LIKE keeps what SHOW CREATE TABLE does not print: which indexes the server made for foreign keys. */
  private async createEmpty(): Promise<void> {
    const { session, names, original } = this;
    const shadow = quoteName(names.shadow);
    await session.ddl(`DROP TABLE IF EXISTS ${shadow}`, `CREATE TABLE ${shadow} LIKE ${quoteName(names.table)}`);
    const empty = await this.read();
    const essence = ({ elements, options }: PrintedTable) =>
      [...elements.filter((element) => !element.startsWith("CONSTRAINT ")).sort(), options].join("\n");
    if (essence(empty) !== essence(original))
      throw new CannotCopy("CREATE TABLE … LIKE does not give the table's definition, as with DATA DIRECTORY");
    if (!session.capabilities.sharesCheckNames || original.checks.length === 0) return;
    await this.alter(empty.checks.map(({ name }) => `DROP CHECK ${quoteName(name)}`));
    await this.alter(
      original.checks.map(({ name, sql }) => `ADD CONSTRAINT ${quoteName(checkNameInShadow(name, names))} ${sql}`),
    );
  }

  private explain(error: unknown): never {
    if (errnoOf(error) !== Errno.DuplicateCheckName) throw error;
    throw new CannotCopy("it gives a CHECK constraint a name that is still in use; choose another");
  }

  /** The server numbers a foreign key that has no name after the highest number that its table has. */
  private finalName({ name }: ResolvedForeignKey, renamed: Map<string, string>): string {
    const numberIn = (text: string, table: string) =>
      text.toLowerCase().startsWith(`${table}_ibfk_`.toLowerCase()) ? Number(text.slice(table.length + 6)) || 0 : 0;
    const number = numberIn(name, this.names.shadow);
    const highest = Math.max(0, ...this.original.foreignKeys.map((key) => numberIn(key.name, this.names.table)));
    return renamed.get(name) ?? (number > 0 ? `${this.names.table}_ibfk_${highest + number}` : name);
  }

  private async nameIndexes({ indexes }: TableDefinition, renamed: Map<string, string>): Promise<void> {
    const clauses = indexes.flatMap(({ name }) => {
      const wanted = renamed.get(name);
      return wanted ? `RENAME INDEX ${quoteName(name)} TO ${quoteName(wanted)}` : [];
    });
    if (clauses.length > 0) await this.alter(clauses);
  }

  /** The shadow has none of the old foreign keys, so the server could not object to what the statement does to them. */
  private checkForeignKeyColumns(plan: CopyPlan, altered: TableDefinition): void {
    const kept = plan.foreignKeys.filter(({ isNew }) => !isNew);
    const incoming = [
      ...plan.children.flatMap(({ foreignKeys }) => foreignKeys),
      ...kept.filter(({ parent }) => isSameTable(parent, this.table)),
    ];
    const uses = [
      ...kept.map(({ name, columns }) => ({ name, columns })),
      ...incoming.map(({ name, parentColumns }) => ({ name, columns: parentColumns })),
    ];
    for (const { name, columns } of uses) {
      const changed = columns.find((column) => {
        const [from, to] = [columnNamed(this.original, column), columnNamed(altered, column)];
        const pair = plan.columns.find((each) => each.to === to);
        const isSameColumn = to?.isGenerated ? from?.isGenerated : pair && "from" in pair && pair.from === from;
        return !isSameColumn || from?.fullType !== to?.fullType || from?.collation !== to?.collation;
      });
      if (changed)
        throw new CannotCopy(`it changes ${changed}, which the foreign key ${name} uses; drop that key first`);
      if (!indexLeadingWith(altered, columns, "in order"))
        throw new CannotCopy(`it drops the index that the foreign key ${name} needs; drop that key first`);
    }
  }

  /** Throws if even the cascades that the table has, or gets, are not safe during a copy. */
  private uncascadableColumns(
    kept: ResolvedForeignKey[],
    added: ResolvedForeignKey[],
    altered: TableDefinition,
  ): string[] {
    const { session, original } = this;
    if (!session.capabilities.crashesInCascadeToVirtualIndex || ![original, altered].some(hasVirtualIndex))
      return columnsInExpressions(kept, [original, altered]);
    const cascading = [...original.foreignKeys, ...added].find((key) => hasCascades([key]));
    if (!cascading) return kept.flatMap(({ columns }) => columns);
    throw new CannotCopy(
      `this server can crash if the foreign key ${cascading.name} cascades into a copy with an index on a virtual column; drop that index first`,
    );
  }

  private async checkServer(plan: CopyPlan): Promise<void> {
    const { session, names, table, original } = this;
    const { key, foreignKeys } = plan;
    // That dual write needs a BEFORE INSERT trigger, under which MySQL stores NULL for such a default.
    const derived = original.parts.columns.find(
      (column) => column.default?.startsWith("(") && quotedNames(column.default).length > 0,
    );
    if (derived && (await ReplaceDualWrite.ifNeeded(session, names, plan)))
      throw new CannotCopy(
        `on this server, the default of ${derived.name}, which reads another column, would be lost during the copy of a table that has children; drop that default first`,
      );
    const ambiguity = await new KeyWalk("", key.columns).ambiguityIn(session.connection);
    if (ambiguity) throw new CannotCopy(ambiguity);
    const intoItself = foreignKeys.find(
      ({ parent, onDelete }) => isSameTable(parent, table) && onDelete.startsWith("SET"),
    );
    if (intoItself && session.capabilities.overrunsSetNullInTrigger)
      throw new CannotCopy(
        `on this server, the foreign key ${intoItself.name} into the table itself would make deletes fail during a copy; drop that key first`,
      );
  }

  /** What a dropped foreign key cascades to is found only by comparing all rows while the application waits. */
  private async checkDroppedCascades(plan: CopyPlan): Promise<void> {
    const [key] = droppedCascades(plan);
    if (key && plan.children.length > 0)
      throw new CannotCopy(
        `it drops the foreign key ${key.name}, whose cascades might not reach the table's children during the cutover; drop that key first, in a statement of its own`,
      );
    const isLarge = `SELECT 1 FROM ${quoteName(this.names.table)} LIMIT ${MOST_ROWS_TO_COMPARE_UNDER_LOCK}, 1`;
    if (key && (await this.session.connection.value(isLarge)))
      throw new CannotCopy(
        `it drops the foreign key ${key.name}, whose cascades a copy of more than ${MOST_ROWS_TO_COMPARE_UNDER_LOCK} rows cannot follow; drop that key first, in a statement of its own`,
      );
  }

  /** Which indexes are implicit, in the shadow and in each child. */
  private async findImplicitIndexes(plan: CopyPlan, renamed: Map<string, string>): Promise<void> {
    const { session, names, table } = this;
    const final = pointedAt(plan.foreignKeys, table, names.shadow);
    const found =
      final.length > 0 && (await readImplicitIndexes(session, names, this.shadow, await this.read(), final));
    // An index that the server makes for a foreign key takes its name, which in the shadow may be ours.
    if (found) for (const index of found.indexes) index.name = renamed.get(index.name) ?? index.name;
    else await this.nameIndexes(await this.read(), renamed);
    plan.implicitIndexes = found || undefined;
    for (const child of plan.children) {
      const printed = await readPrinted(session.connection, child.table);
      child.implicitIndexes =
        printed && (await readImplicitIndexes(session, names, child.table, printed, printed.foreignKeys));
    }
  }

  private async addKeyIndex(columns: string[]): Promise<void> {
    const { indexes } = await this.read();
    await this.alter([`ADD INDEX ${quoteName(this.names.of("key"))} (${columns.map(quoteName)})`]);
    // It has replaced an implicit index, and could then not be dropped again.
    if ((await this.read()).indexes.length === indexes.length)
      throw new CannotCopy("it both drops the table's key and adds a foreign key on its columns; use two statements");
  }

  private async alter(clauses: string[]): Promise<void> {
    await this.session.ddl(`ALTER TABLE ${quoteName(this.names.shadow)} ${clauses.join(", ")}`);
  }

  private async read(): Promise<TableDefinition> {
    return (await readTable(this.session.connection, this.shadow)) as TableDefinition;
  }
}

function hasVirtualIndex(table: TableDefinition): boolean {
  const isVirtual = ({ name }: { name: string }) => {
    const column = columnNamed(table, name);
    return column?.isGenerated && !column.storedAs;
  };
  return table.indexes.some(({ columns }) => columns.some(isVirtual));
}

function columnsInExpressions(keys: ResolvedForeignKey[], tables: PrintedTable[]): string[] {
  const expressions = tables.flatMap(({ parts: { columns, checks } }) => [
    ...checks.map(({ expression }) => expression),
    ...columns.flatMap(({ check = "", generated }) => [check, generated?.expression ?? ""]),
  ]);
  return keys
    .flatMap(({ columns }) => columns)
    .filter((name) => expressions.some((sql) => sql.includes(quoteName(name))));
}

function counterIn(statement: Classified): string | undefined {
  return optionNamed(tableOptions(alterOf(statement)), "AUTO_INCREMENT")?.value.match(/^\d+/)?.[0];
}
