/**
 * The dual write of a REPLACE, on a server that leaves the replaced row's children alone. Triggers see it as a DELETE
 * and an INSERT, and a DELETE in the shadow would cascade to the children that already point there. So a BEFORE INSERT
 * trigger notes the coming row in user variables, and the DELETE of a row whose referenced values come back skips the
 * foreign keys.
 */

import { sameName } from "../../schema/model/names.ts";
import { shortHash, type WorkNames } from "../../schema/work-names.ts";
import { quoteName } from "../../sql/quote.ts";
import type { CopyPlan } from "../copy/copy-plan.ts";
import type { CopySession } from "../copy/copy-session.ts";
import { isSameTable } from "../table-definition.ts";

/** One value for a whole statement, so the note of an INSERT that failed is not taken for that of a later DELETE. */
const STATEMENT = "CAST(NOW(6) AS CHAR)";

export class ReplaceDualWrite {
  private constructor(
    private readonly variable: string,
    /** For each foreign key into the table, the columns that it refers to. */
    private readonly referenced: string[][],
  ) {}

  static async ifNeeded(session: CopySession, names: WorkNames, plan: CopyPlan): Promise<ReplaceDualWrite | undefined> {
    if (!session.capabilities.sparesChildrenInReplace) return undefined;
    const [[cascadesAsBefore] = []] = await session.connection.tryQuery("SELECT @@innodb_native_foreign_keys + 0");
    const table = { database: session.databaseName, name: names.table };
    const originalOf = (name: string) =>
      plan.columns.flatMap((each) => ("from" in each && sameName(each.to.name, name) ? each.from.name : []));
    const referenced = [
      ...plan.children.flatMap(({ foreignKeys }) => foreignKeys.map(({ parentColumns }) => parentColumns)),
      ...plan.foreignKeys
        .filter(({ parent }) => isSameTable(parent, table))
        .map(({ parentColumns }) => parentColumns.flatMap(originalOf)),
    ].filter((columns) => columns.length > 0);
    if (cascadesAsBefore !== "0" || referenced.length === 0) return undefined;
    return new ReplaceDualWrite(`@migrate_${shortHash(`${table.database}.${table.name}`)}`, referenced);
  }

  noteSql(): string {
    const columns = [...new Set(this.referenced.flat())];
    const values = columns.map((column) => `${this.noted(column)} = NEW.${quoteName(column)}`);
    return `SET ${this.variable} = ${STATEMENT}, ${values.join(", ")};`;
  }

  forgetSql(): string {
    return `SET ${this.variable} = NULL;`;
  }

  deleteSql(remove: string): string {
    const kept = this.referenced.map((columns) => {
      const values = columns.map((column) => `${this.noted(column)} <=> OLD.${quoteName(column)}`);
      return `(${this.variable} <=> ${STATEMENT} AND ${values.join(" AND ")})`;
    });
    const restore = "SET SESSION foreign_key_checks = migrate_checks;";
    // Foreign keys are checked all or none, so a REPLACE that keeps only some of the values cannot be repeated.
    return `IF ${kept.join(" AND ")} THEN BEGIN
        DECLARE migrate_checks INT DEFAULT @@session.foreign_key_checks;
        DECLARE EXIT HANDLER FOR SQLEXCEPTION BEGIN ${restore} RESIGNAL; END;
        SET SESSION foreign_key_checks = 0; ${remove} ${restore}
      END; ELSEIF ${kept.join(" OR ")} THEN
        SIGNAL SQLSTATE '40001' SET MESSAGE_TEXT = 'migrate is swapping this table; try the REPLACE again';
      ELSE ${remove} END IF;`;
  }

  private noted(column: string): string {
    return `${this.variable}_${shortHash(column.toLowerCase())}`;
  }
}
