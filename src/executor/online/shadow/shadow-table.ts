/**
 * Makes the empty shadow table and the plan. The server itself applies the statement to the shadow, so the new definition
 * is the one that the plain statement would give, and a statement that it rejects fails before the table is touched.
 */

import type { WorkNames } from "../../../schema/work-names.ts";
import { Errno, errnoOf } from "../../../server/errno.ts";
import type { Classified } from "../../../sql/classify.ts";
import { alterClauses } from "../../../sql/parsing/alter.ts";
import { quoteName } from "../../../sql/quote.ts";
import type { Sql } from "../../../sql/tokens.ts";
import { chooseKey, mapColumns } from "./columns.ts";
import { refuseUnsafeConversions } from "./conversions.ts";
import { CannotCopy, type CopyPlan, type CopySettings } from "./copy-plan.ts";
import { pointedAt, readChildren, setForeignKeys, standIn } from "./foreign-keys.ts";
import { readOwnTriggers } from "./own-triggers.ts";
import { checkNameInShadow, forShadow } from "./shadow-statement.ts";
import {
  columnNamed,
  type ForeignKey,
  isSameTable,
  type PrintedTable,
  readTable,
  sameName,
  type TableDefinition,
  type TableName,
} from "./table-definition.ts";
import type { Workbench } from "./workbench.ts";

type Statement = Sql & { kind: Classified };

export class ShadowTable {
  private readonly table: TableName;
  private readonly shadow: TableName;

  constructor(
    private readonly bench: Workbench,
    private readonly names: WorkNames,
    private readonly original: TableDefinition,
  ) {
    this.table = { database: bench.home, name: names.table };
    this.shadow = { database: bench.home, name: names.shadow };
  }

  async build(statement: Statement, settings: CopySettings): Promise<CopyPlan> {
    const { bench, names, original, table } = this;
    const edited = forShadow(statement, original, table, names, bench.capabilities);
    await bench.patiently(table.name, async () => {
      await this.createEmpty();
      await bench.runAsWritten(edited.bytes).catch((error) => this.explain(error));
    });
    const altered = await this.read();
    if (altered.engine !== "InnoDB" || altered.isVersioned)
      throw new CannotCopy("it makes the table one that is system-versioned or not InnoDB");
    const added = altered.foreignKeys.map((key) => ({
      ...key,
      name: this.finalName(key, edited.renamedKeys),
      isNew: true,
    }));
    await this.nameIndexes(altered, edited.renamedKeys);
    const kept = original.foreignKeys.filter(({ name }) => !edited.droppedKeys.includes(name));
    const columns = mapColumns(statement.kind, original, altered);
    refuseUnsafeConversions(columns, settings, bench.capabilities);
    const key = chooseKey(statement.kind, original, columns);
    const { elements, options, checks, counter, comment } = original;
    const plan: CopyPlan = {
      original: { elements, options, checks, counter, comment, foreignKeys: original.foreignKeys },
      key,
      columns,
      foreignKeys: [
        ...kept.map((each) => ({ ...each, isNew: false })),
        ...(pointedAt(added, this.shadow, table.name) as typeof added),
      ],
      children: await readChildren(bench, table),
      triggers: await readOwnTriggers(bench, names),
      hasKeyIndex: !this.hasIndexOn(
        altered,
        key.columns.map(({ to }) => to.name),
        "in any order",
      ),
      counter: counterIn(statement.kind),
      settings,
    };
    this.checkKeyColumns(plan, altered);
    // While the shadow is empty, its keys harm nobody, and the server can say whether it accepts them.
    await setForeignKeys(bench, names, this.shadow, strictKeysOf(plan, names, table));
    await setForeignKeys(bench, names, this.shadow, []);
    if (plan.hasKeyIndex)
      await this.alter([
        `ADD INDEX ${quoteName(names.of("key"))} (${key.columns.map(({ to }) => quoteName(to.name))})`,
      ]);
    return plan;
  }

  /** LIKE keeps what SHOW CREATE TABLE does not print: which indexes the server made for foreign keys. */
  private async createEmpty(): Promise<void> {
    const { bench, names, original } = this;
    const shadow = quoteName(names.shadow);
    await bench.connection.query(
      `DROP TABLE IF EXISTS ${shadow}`,
      `CREATE TABLE ${shadow} LIKE ${quoteName(names.table)}`,
    );
    const copy = await this.read();
    const essence = ({ elements, options }: PrintedTable) =>
      [...elements.filter((element) => !element.startsWith("CONSTRAINT ")).sort(), options].join("\n");
    if (essence(copy) !== essence(original))
      throw new CannotCopy("CREATE TABLE … LIKE does not give the table's definition, as with DATA DIRECTORY");
    if (!bench.capabilities.sharesCheckNames || original.checks.length === 0) return;
    await this.alter(copy.checks.map(({ name }) => `DROP CHECK ${quoteName(name)}`));
    await this.alter(
      original.checks.map(({ name, sql }) => `ADD CONSTRAINT ${quoteName(checkNameInShadow(name, names))} ${sql}`),
    );
  }

  private explain(error: unknown): never {
    if (errnoOf(error) !== Errno.DuplicateCheckName) throw error;
    throw new CannotCopy("it gives a CHECK constraint a name that is still in use; choose another");
  }

  /** The server numbers a key that has no name after the highest number that its table has. */
  private finalName({ name }: ForeignKey, renamed: Map<string, string>): string {
    const numberIn = (text: string, table: string) =>
      text.toLowerCase().startsWith(`${table}_ibfk_`.toLowerCase()) ? Number(text.slice(table.length + 6)) || 0 : 0;
    const number = numberIn(name, this.names.shadow);
    const highest = Math.max(0, ...this.original.foreignKeys.map((key) => numberIn(key.name, this.names.table)));
    return renamed.get(name) ?? (number > 0 ? `${this.names.table}_ibfk_${highest + number}` : name);
  }

  /** An index that the server makes for a foreign key takes that key's name, which in the shadow may be ours. */
  private async nameIndexes({ indexes }: TableDefinition, renamed: Map<string, string>): Promise<void> {
    const clauses = indexes.flatMap(({ name }) => {
      const wanted = renamed.get(name);
      return wanted ? `RENAME INDEX ${quoteName(name)} TO ${quoteName(wanted)}` : [];
    });
    if (clauses.length > 0) await this.alter(clauses);
  }

  /** The shadow had none of the keys that stay, so the server could not object to what the statement does to them. */
  private checkKeyColumns(plan: CopyPlan, altered: TableDefinition): void {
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
      if (!this.hasIndexOn(altered, columns, "in order"))
        throw new CannotCopy(`it drops the index that the foreign key ${name} needs; drop that key first`);
    }
  }

  private hasIndexOn({ indexes }: TableDefinition, names: string[], order: "in order" | "in any order"): boolean {
    return indexes.some(({ isPlain, columns }) => {
      const leading = columns.slice(0, names.length);
      if (order === "in order") return names.every((name, at) => sameName(name, leading[at]?.name ?? ""));
      return isPlain && names.every((name) => leading.some((column) => sameName(name, column.name)));
    });
  }

  private async alter(clauses: string[]): Promise<void> {
    await this.bench.connection.query(`ALTER TABLE ${quoteName(this.names.shadow)} ${clauses.join(", ")}`);
  }

  private async read(): Promise<TableDefinition> {
    return (await readTable(this.bench.connection, this.shadow)) as TableDefinition;
  }
}

/** The shadow's final foreign keys, under names of ours. */
export function strictKeysOf(plan: CopyPlan, names: WorkNames, table: TableName): ForeignKey[] {
  return pointedAt(plan.foreignKeys, table, names.shadow).map((key) => standIn(key, names, "s"));
}

function counterIn(statement: Classified): string | undefined {
  const words = alterClauses(statement).map((clause) => clause.map(({ key }) => key).join(" "));
  return [...words.join(" , ").matchAll(/\bAUTO_INCREMENT (?:= )?(\d+)/g)].at(-1)?.[1];
}
