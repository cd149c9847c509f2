/** A copy's plan names the database that it was made in. After a dump is loaded under another name, it must not reach that one. */
import type { ChildTable, CopyPlan } from "./copy-plan.ts";
import type { CopySession } from "./copy-session.ts";

export function planAfterRestore(plan: CopyPlan, { databaseName, context: { formerNames } }: CopySession): CopyPlan {
  if (!formerNames) return plan;
  const rehomed = (database: string) => (formerNames.includes(database) ? databaseName : database);
  // A child in a third database was not in the dump, and still belongs to the original.
  const isOurs = ({ table, foreignKeys }: ChildTable) =>
    formerNames.includes(table.database) || foreignKeys.every(({ parent }) => parent.database === databaseName);
  const own = { ...plan, children: plan.children.filter(isOurs) };
  return JSON.parse(JSON.stringify(own), (key, value) => (key === "database" ? rehomed(value) : value));
}
