/** Finds the databases that `--databases` names, and visits them over one connection. */

import { isPattern, parseDatabaseList, patternOf, settingsFor } from "../../config/databases.ts";
import type { Settings } from "../../config/settings.ts";
import { MigrateError } from "../../errors.ts";
import type { Operator } from "../../executor/operator.ts";
import { Database } from "../../server/database.ts";
import { pause, stopIfSignalled, type Waiter } from "../../server/waiting.ts";
import { operatorFor } from "./operator.ts";

/** What no wildcard matches. */
const RESERVED = [
  /^(mysql|information_schema|performance_schema|sys|ndbinfo|mysql_innodb_cluster_metadata\w*)$/i,
  // Folders in the data directory, which some servers list as databases.
  /^(#mysql50#.*|lost\+found)$/,
  /_migrate_scratch_[0-9a-f]{12}$/,
  /^atlas_schema_revisions$/i,
];

export class Selection {
  private constructor(
    /** The flag's value. */
    readonly list: string,
    /** In the order of the list, and the matches of a pattern by name. */
    readonly names: string[],
    /** Listed by name, and not on the server. */
    private readonly missing: Set<string>,
    readonly settings: Settings,
    private readonly operator: Operator,
    /** Where the connection is now. */
    private current: Database,
  ) {}

  static async open(settings: Settings, list: string, operator: Operator, mayBeMissing: boolean): Promise<Selection> {
    const items = parseDatabaseList(list);
    const deadline = Date.now() + settings.waitMs;
    const server = await Database.openServer(settings, operator);
    try {
      const { names, missing } = await awaitMatches(server, items, mayBeMissing, operator, deadline);
      return new Selection(list, names, missing, settings, operator, server);
    } catch (error) {
      server.control.close();
      throw error;
    }
  }

  /** Does the work on one database, with an operator that names it. */
  async visit<T>(name: string, work: (database: Database, operator: Operator) => Promise<T>): Promise<T> {
    stopIfSignalled(this.operator.signal);
    const settings = settingsFor(this.settings, name);
    const mayBeMissing = this.missing.has(name);
    if (mayBeMissing) this.close();
    this.current = !this.isConnected
      ? await Database.open(settings, this.operator, { mayBeMissing, sameAs: this.current.server })
      : await this.current.switchTo(settings);
    try {
      return await work(this.current, operatorFor(this.operator, name));
    } finally {
      // A run lock ends with its connection, and must not be held while other databases have their turn.
      if (this.current.isLocked) this.close();
    }
  }

  get isConnected(): boolean {
    return !this.current.control.closed;
  }

  close(): void {
    if (this.isConnected) this.current.control.close();
  }
}

/** Under `--wait`, the databases may appear after their server. */
async function awaitMatches(
  server: Database,
  items: string[],
  mayBeMissing: boolean,
  waiter: Waiter,
  deadline: number,
) {
  for (let tries = 0; ; tries++) {
    const { names, missing, unmatched } = await match(server, items);
    const problems = [
      ...(unmatched.length > 0 ? [`No database matches ${unmatched.join(", ")}.`] : []),
      ...(missing.size > 0 && !mayBeMissing
        ? [`Unknown database ${[...missing].join(", ")}. \`up --create-database\` makes those that are listed by name.`]
        : []),
    ];
    if (problems.length === 0) return { names, missing };
    if (Date.now() >= deadline) {
      throw new MigrateError(
        "no_database",
        `${problems.join(" ")} Check --databases and the grants of ${server.settings.connection.user}, who sees only the databases that it has rights on. Only * and ? are wildcards.`,
        { unmatched, missing: [...missing] },
      );
    }
    if (tries === 0) waiter.notice("Waiting for the databases to appear...");
    await pause(100, waiter.signal);
    stopIfSignalled(waiter.signal);
  }
}

async function match({ control, server }: Database, items: string[]) {
  const fold = server.foldName;
  // Unlike SHOW DATABASES, this works under skip_show_database.
  const rows = await control.query("SELECT schema_name FROM information_schema.schemata");
  const known = new Map(rows.map(([name]) => [fold(String(name)), String(name)]));
  const missing = new Set<string>();
  for (const item of items) {
    if (isPattern(item) || known.has(fold(item))) continue;
    known.set(fold(item), item);
    missing.add(item);
  }
  const candidates = [...known.values()].filter((name) => !RESERVED.some((reserved) => reserved.test(name))).sort();
  const matches = items.map((item) => {
    if (!isPattern(item)) return [known.get(fold(item)) as string];
    const pattern = patternOf(fold(item));
    return candidates.filter((name) => pattern.test(fold(name)));
  });
  return { names: [...new Set(matches.flat())], missing, unmatched: items.filter((_, at) => !matches[at]?.length) };
}
