/** Checks the foreign keys of the wanted schema, which was built without the server's checks so that any order works. */

import { invalidFile } from "../migrations/reading/script.ts";
import type { ForeignKey } from "../schema/model/constraints.ts";
import type { TableObject } from "../schema/model/schema-object.ts";
import { lineAt } from "../sql/statement.ts";
import { alterOf, clausesOfType, createTableOf } from "../sql/syntax/tables/questions.ts";
import type { Side } from "./side.ts";
import type { WantedSql } from "./wanted-files.ts";

export function refuseMissingParents({ objects, unbuilt }: Side, wanted: WantedSql): void {
  const tables = new Map(objects.filter((object) => object.type === "TABLE").map((table) => [table.name, table]));
  for (const { name, foreignKeys } of tables.values()) {
    for (const key of foreignKeys) {
      const { parent } = key;
      if (parent.database === undefined && unbuilt.has(`TABLE ${parent.name}`)) continue;
      const fault = faultOf(key, parent.database === undefined ? tables.get(parent.name) : undefined);
      if (!fault) continue;
      const { file, line } = placeOfForeignKey(wanted, name, parent.name);
      throw invalidFile(file, line, `a foreign key of ${name} points at ${fault}`);
    }
  }
}

function faultOf({ parent, parentColumns }: ForeignKey, table: TableObject | undefined): string | undefined {
  const isSame = (a: string | undefined, b: string | undefined) => a?.toLowerCase() === b?.toLowerCase();
  if (!table) return `${[parent.database ?? [], parent.name].flat().join(".")}, which the schema does not define`;
  const lacking = parentColumns.find((each) => !table.columns.some(({ name }) => isSame(name, each)));
  if (lacking !== undefined) return `${table.name}.${lacking}, which the schema does not define`;
  const [first] = parentColumns;
  if (first === undefined || table.indexes.some(({ parts }) => isSame(parts[0]?.column, first))) return undefined;
  return `${table.name}.${first}, with which no index starts`;
}

function placeOfForeignKey(
  { files, places }: WantedSql,
  table: string,
  parent: string,
): { file: string; line: number } {
  for (const { script, statements } of files) {
    for (const statement of statements.filter(({ kind }) => kind.targets[0]?.name === table)) {
      const { kind } = statement;
      const node = createTableOf(kind) ?? alterOf(kind);
      const ofColumns = clausesOfType(node, "add-column", "change-column").flatMap(({ column }) => column.constraints);
      const mention = [...(node?.clauses ?? []), ...ofColumns]
        .flatMap((each) => (each.type === "add-foreign-key" ? each.foreignKey : []))
        .find((foreignKey) => foreignKey.parent.name === parent)?.parentSpan;
      if (mention) return { file: script.path, line: lineAt(statement, mention.start) };
    }
  }
  const place = places.get(`TABLE ${table}`);
  return { file: place?.file ?? files[0]?.script.path ?? "", line: place?.statement.line ?? 1 };
}
