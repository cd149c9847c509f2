// The cases of the matrix: a type, the type that it becomes, and a mode.
import { conversionOf } from "../../../src/online/conversion/conversions.ts";

/** `conversion` is undefined for a pair that the product refuses. */
export function pairsOf(stage) {
  const pairs = [];
  for (const mode of stage.modes)
    for (const from of stage.types)
      for (const to of stage.types
        .filter(({ column }) => mode.bearsOn(from.column, column))
        .filter((to) => meets(from, to) && meets(to, from)))
        for (const isNullable of from === to || !mode.sqlMode.includes("STRICT") || to.column.type === "timestamp"
          ? [true, false]
          : [true]) {
          const found = conversionOf(
            from.column,
            { ...to.column, isNullable },
            stage.settingsOf(mode),
            stage.capabilities,
          );
          const definition = `${to.sql} ${isNullable ? "NULL" : "NOT NULL"}`;
          const name = `${from.sql} to ${definition}, sql_mode '${mode.sqlMode}'`;
          pairs.push({
            name,
            mode,
            from,
            to,
            definition,
            ids: from.idsFor(to.column),
            conversion: "remedy" in found ? undefined : found,
          });
        }
  return pairs;
}

function meets({ kin }, { column }) {
  return kin?.test(column.type) ?? true;
}
