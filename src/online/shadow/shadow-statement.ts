/** Rewrites the user's statement so that it alters the shadow table. Only names change. */

import { sameName } from "../../schema/model/names.ts";
import { shortHash, type WorkNames } from "../../schema/work-names.ts";
import type { Capabilities } from "../../server/capabilities.ts";
import type { Classified } from "../../sql/classify.ts";
import { quoteName, quoteObject } from "../../sql/quote.ts";
import type { Span } from "../../sql/syntax/span.ts";
import type { AlterTableNode, ForeignKeyNode, TableClause } from "../../sql/syntax/tables/nodes.ts";
import { alterOf } from "../../sql/syntax/tables/questions.ts";
import { applyEdits, type Edit, type Sql } from "../../sql/text.ts";
import { withWorkName } from "../constraints/foreign-keys.ts";
import type { PrintedTable, TableName } from "../table-definition.ts";

export interface ShadowStatement {
  bytes: Buffer;
  /** The original's foreign keys that it drops. The shadow does not have them, so those clauses are gone. */
  droppedForeignKeys: string[];
  /** New foreign keys whose name the original still holds: the name in the shadow, and the wanted one. */
  renamedForeignKeys: Map<string, string>;
}

/** Replaces a clause that is left out. */
const NO_CHANGE = "ENABLE KEYS";

export function forShadow(
  { bytes, kind }: Sql & { kind: Classified },
  original: PrintedTable,
  table: TableName,
  names: WorkNames,
  server: Capabilities,
): ShadowStatement {
  const shadow = quoteObject({ database: table.database, name: names.shadow });
  const alter = alterOf(kind) as AlterTableNode;
  const edits = [replacing(alter.tableSpan, shadow)];
  const drops = alter.clauses.flatMap((clause) =>
    mayDropForeignKey(clause) ? (constraintNamedBy(clause)?.name ?? []) : [],
  );
  const droppedForeignKeys = original.foreignKeys
    .map(({ name }) => name)
    .filter((name) => drops.some((drop) => sameName(drop, name)));
  const renamedForeignKeys = new Map<string, string>();

  for (const clause of alter.clauses) {
    const { name = "", nameSpan } = constraintNamedBy(clause) ?? {};
    const fk = original.foreignKeys.find((each) => sameName(each.name, name));
    const dropsIt = fk && mayDropForeignKey(clause);
    const addsIt = fk && clause.type === "add-foreign-key";
    const isDropped = fk !== undefined && droppedForeignKeys.includes(fk.name);
    if (dropsIt || (addsIt && !isDropped && clause.isConditional)) {
      edits.push(replacing(clause.span, NO_CHANGE));
      continue;
    }
    if (nameSpan && addsIt && isDropped) {
      const { name: inShadow } = withWorkName(fk, names, "i");
      renamedForeignKeys.set(inShadow, name);
      edits.push(replacing(nameSpan, quoteName(inShadow)));
    } else if (nameSpan && server.sharesCheckNames) {
      const isCheck = clause.type === "add-check" || clause.type === "drop-check" || clause.type === "alter-check";
      const exists =
        (isCheck || clause.type === "drop-constraint") && original.checks.some((check) => sameName(check.name, name));
      if (exists || (isCheck && followsTable(name, table.name)))
        edits.push(replacing(nameSpan, quoteName(checkNameInShadow(name, names))));
    }
    for (const { parent, parentSpan } of foreignKeysAddedBy(clause))
      if ((parent.database ?? table.database) === table.database && parent.name === table.name)
        edits.push(replacing(parentSpan, shadow));
  }
  return { bytes: applyEdits(bytes, edits), droppedForeignKeys, renamedForeignKeys };
}

export function replacing({ start, end }: Span, text: string): Edit {
  return { start, end, text };
}

/** As a constraint of the table, or by REFERENCES in the definition of a column. */
export function foreignKeysAddedBy(clause: TableClause): ForeignKeyNode[] {
  const constraints = "column" in clause ? clause.column.constraints : [clause];
  return constraints.flatMap((each) => (each.type === "add-foreign-key" ? each.foreignKey : []));
}

/** MySQL renames a CHECK constraint along with its table if it is called `<table>_chk_…`. */
export function followsTable(check: string, table: string): boolean {
  return check.startsWith(`${table}_chk_`);
}

export function checkNameInShadow(name: string, names: WorkNames): string {
  return followsTable(name, names.table)
    ? names.shadow + name.slice(names.table.length)
    : names.of(`chk_${shortHash(name.toLowerCase())}`);
}

function mayDropForeignKey({ type }: TableClause): boolean {
  return type === "drop-foreign-key" || type === "drop-constraint";
}

/** The foreign key or CHECK that a clause adds, drops or alters. */
function constraintNamedBy(clause: TableClause): Pick<ForeignKeyNode, "name" | "nameSpan"> | undefined {
  if ("nameSpan" in clause) return clause.type === "drop-index" ? undefined : clause;
  const added =
    (clause.type === "add-foreign-key" && clause.foreignKey) || (clause.type === "add-check" && clause.check);
  // The items of `ADD (…, …)` share one span, so none of them can be left out alone.
  return added && added.span.end === clause.span.end ? added : undefined;
}
