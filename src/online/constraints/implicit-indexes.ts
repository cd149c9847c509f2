/**
 * Preserves implicit indexes, those that the server made for foreign keys, while the foreign keys are moved. Adding a
 * foreign key replaces its implicit index with one that has the foreign key's name and comes last.
 *
 * An index that is dropped and added with the same definition is not rebuilt. So the ALTER that adds foreign keys also
 * adds all later indexes again, in their order. An implicit index can only be added through a foreign key. If none of
 * its name is being added, a helper is: a duplicate of another foreign key, which is then dropped again.
 *
 * Where that cannot be done, the index is pinned: renamed to its own name, which makes it a declared one.
 */

import { findImplicitIndexes } from "../../schema/implicit-indexes.ts";
import type { Index } from "../../schema/model/constraints.ts";
import { sameName } from "../../schema/model/names.ts";
import { isWorkName, type WorkNames } from "../../schema/work-names.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import { literal, quoteName } from "../../sql/quote.ts";
import type { ImplicitIndexes } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import type { PrintedTable, ResolvedForeignKey, TableName } from "../table-definition.ts";
import { actsAlike, constraintSql, referenceSql, withWorkName } from "./foreign-keys.ts";

/** Undefined if they must be pinned. `foreignKeys` are those that the table is to end with. */
export async function readImplicitIndexes(
  session: CopySession,
  names: WorkNames,
  table: TableName,
  { parts }: PrintedTable,
  foreignKeys: ResolvedForeignKey[],
): Promise<ImplicitIndexes | undefined> {
  if (!session.capabilities.keepsIndexOfSameDefinition) return undefined;
  const { implicit, problem } = await session.restoringSqlMode(() =>
    findImplicitIndexes(
      session.connection,
      { ...parts, name: table.name },
      table.database,
      session.databaseName,
      names.of("try"),
    ),
  );
  if (problem) return undefined;
  const indexes = parts.indexes
    .filter(({ name }) => implicit.includes(name))
    .map((index) => ({ name: index.name, columns: columnsOf(index) }));
  const needHelpers = indexes.filter(
    (index) => !foreignKeys.some(({ name, columns }) => name === index.name && sameColumns(columns, index.columns)),
  );
  const isNameTaken =
    needHelpers.length > 0 &&
    (await session.connection.value(
      `SELECT 1 FROM information_schema.referential_constraints WHERE constraint_schema = ${literal(table.database)}
        AND LOWER(constraint_name) IN (${needHelpers.map(({ name }) => literal(name.toLowerCase()))})`,
    ));
  return isNameTaken ? undefined : { indexes, foreignKeys };
}

export class IndexKeeper {
  readonly foreignKeys: ResolvedForeignKey[];

  constructor(
    private readonly server: Capabilities,
    private readonly names: WorkNames,
    private readonly implicit: ImplicitIndexes | undefined,
  ) {
    this.foreignKeys = implicit?.foreignKeys ?? [];
  }

  /** On a table of the application, a foreign key counts as ours only if it has a name that we could have given it. */
  helpersAmong(present: ResolvedForeignKey[], isWorkTable: boolean): ResolvedForeignKey[] {
    return present.filter((fk) => {
      const index = this.implicitOn(fk.columns);
      if (!index || this.foreignKeys.some(({ name }) => name === fk.name)) return false;
      if (isWorkName(fk.name)) return fk.name.endsWith("h");
      if (isWorkTable) return true;
      const isRepeat = present.some((other) => other !== fk && actsAlike(fk, other));
      return isRepeat && (fk.name === index.name || /_ibfk_\d+$/.test(fk.name));
    });
  }

  /** To be run before the foreign keys are added. */
  pinningClauses(indexes: Index[], added: ResolvedForeignKey[], wanted: ResolvedForeignKey[]): string[] {
    const later = this.fromFirstReplaced(indexes, added);
    const pinned =
      this.implicit && later.every(isPlain)
        ? later.filter((index) => this.implicitOn(columnsOf(index)) && !this.modelFor(index, wanted))
        : indexes.filter((index) => index.kind === "KEY" && isReplacedByOneOf(index, added));
    return pinned.map(({ name }) => `RENAME INDEX ${quoteName(name)} TO ${quoteName(name)}`);
  }

  /** The staying foreign keys that must be added again, since only they can give an index its name. */
  foreignKeysToAddAgain(
    indexes: Index[],
    added: ResolvedForeignKey[],
    staying: ResolvedForeignKey[],
  ): ResolvedForeignKey[] {
    const named = this.givenAnew(indexes, added).map((index) => this.implicitOn(columnsOf(index))?.name ?? "");
    return staying.filter((fk) => named.some((name) => sameName(name, fk.name)));
  }

  addingClauses(indexes: Index[], added: ResolvedForeignKey[], present: ResolvedForeignKey[]): string[] {
    const naming: ResolvedForeignKey[] = [];
    const later = this.givenAnew(indexes, added).flatMap((index) => {
      const [implicit, model] = [this.implicitOn(columnsOf(index)), this.modelFor(index, [...added, ...present])];
      if (!implicit || !model) return [`DROP INDEX ${quoteName(index.name)}`, `ADD ${index.sql}`];
      const { name } = implicit;
      const own = added.find((fk) => fk.name === name && sameColumns(fk.columns, implicit.columns));
      if (own) naming.push(own);
      const isTaken = this.foreignKeys.some((fk) => sameName(fk.name, name));
      if (own || !isTaken) return `ADD ${constraintSql(own ?? { ...model, name })}`;
      // On MariaDB the index has a name of ours until its foreign key is renamed back, which renames the index for free.
      return this.server.namesIndexOfForeignKey
        ? `ADD FOREIGN KEY ${quoteName(name)} ${referenceSql(model)}`
        : `ADD ${constraintSql(withWorkName({ ...model, name }, this.names, "h"))}`;
    });
    return [...added.filter((fk) => !naming.includes(fk)).map((fk) => `ADD ${constraintSql(fk)}`), ...later];
  }

  private givenAnew(indexes: Index[], added: ResolvedForeignKey[]): Index[] {
    const later = this.fromFirstReplaced(indexes, added);
    return later.every(isPlain) ? later : [];
  }

  /** The server keeps unique and full-text indexes apart, so their places do not change. */
  private fromFirstReplaced(indexes: Index[], added: ResolvedForeignKey[]): Index[] {
    const ordinary = indexes.filter(({ kind }) => kind === "KEY" || kind === "SPATIAL");
    const first = ordinary.findIndex((index) => this.implicitOn(columnsOf(index)) && isReplacedByOneOf(index, added));
    return first < 0 ? [] : ordinary.slice(first);
  }

  /** By its columns, which no other index can have, since its name may be one of ours for now. */
  private implicitOn(columns: string[]) {
    return this.implicit?.indexes.find((index) => sameColumns(index.columns, columns));
  }

  private modelFor(index: Index, fks: ResolvedForeignKey[]): ResolvedForeignKey | undefined {
    return [...fks, ...this.foreignKeys].find(({ columns }) => sameColumns(columns, columnsOf(index)));
  }
}

/** Whether its printed text gives the very same index. */
function isPlain({ kind, options, parts }: Index): boolean {
  return kind === "KEY" && !options.includes("?") && parts.every(({ column }) => column !== undefined);
}

function isReplacedByOneOf(index: Index, fks: ResolvedForeignKey[]): boolean {
  return fks.some(({ columns }) => sameColumns(columns.slice(0, index.parts.length), columnsOf(index)));
}

function columnsOf({ parts }: Index): string[] {
  return parts.map(({ column, prefixLength, descending, sql }) => (prefixLength || descending ? sql : (column ?? sql)));
}

function sameColumns(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((name, at) => sameName(name, b[at] ?? ""));
}
