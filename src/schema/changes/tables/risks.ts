/** Says where the ALTER of a table works on an empty one, such as that of the proof, but not on one with rows. */

import { spanOfText } from "../../../sql/syntax/tables/printed.ts";
import type { Column } from "../../model/column.ts";
import { familyOf } from "../../model/column-type.ts";
import type { ForeignKey } from "../../model/constraints.ts";
import { columnsOf } from "../../model/constraints.ts";
import { named } from "../../model/names.ts";
import type { TablePair } from "./table-pair.ts";

const REMEDY = "Add it as NULL, fill it, and then change it.";

export function risksIn({ next, origins }: TablePair, newForeignKeys: ForeignKey[]): string[] {
  const filled = next.columns.filter((column) => !origins.has(column) && !column.generated && !column.isAutoIncrement);
  const isConstant = (name: string) => {
    const column = named(filled, name);
    return !!column && (column.default === undefined ? !column.isNullable : /^(-?\d|')/.test(column.default));
  };
  const unfilled = filled.filter((column) => !column.isNullable && column.default === undefined);
  const hasForeignKey = ({ name }: Column) => newForeignKeys.some(({ columns }) => columns.includes(name));
  const uniques = next.indexes.filter(
    (index) => /^(PRIMARY|UNIQUE)$/.test(index.kind) && columnsOf(index).every(isConstant),
  );
  return [
    ...unfilled.flatMap((column) => {
      const fault = hasForeignKey(column) ? "its foreign key may refuse" : faultOfEmptyValue(column);
      return fault ? `rows that are there get an empty value in ${column.name}, which ${fault}. ${REMEDY}` : [];
    }),
    ...uniques.map(
      (index) =>
        `this fails if there are two rows, as all get the same ${columnsOf(index).join(", ")} under the key ${index.name}. ${REMEDY}`,
    ),
  ];
}

function faultOfEmptyValue({ type, check }: Column): string | undefined {
  if (familyOf({ type }) === "date") return "is a date of zeros, and an error under NO_ZERO_DATE";
  if (familyOf({ type }) === "geometry") return "is no geometry";
  return check && spanOfText(check).names.includes("json_valid") ? "is no JSON, so that this fails" : undefined;
}
