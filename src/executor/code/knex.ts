/** The knex that code migrations are given. It builds SQL as usual, and hands each statement to us to run. */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Writable } from "node:stream";
import knex, { type Knex } from "knex";
// @ts-expect-error knex ships no types for its dialects
import Mysql2Dialect from "knex/lib/dialects/mysql2/index.js";
import type { TypedResult } from "../../server/connection.ts";
import type { TypedOptions } from "../../server/session.ts";

interface KnexQuery {
  sql: string;
  bindings: unknown[];
  options: TypedOptions;
  /** Of the call that began to build it. */
  stack: string | undefined;
}

interface Query {
  sql: string;
  stack?: string | undefined;
  bindings?: unknown[];
  options?: TypedOptions;
  response?: unknown;
}

/** The parts of a query builder, a schema builder or a raw statement that tell what it would do. */
interface Builder {
  _method?: string;
  _sequence?: unknown[];
  sql?: string;
  _asyncStack?: { error: Error };
  toSQL(...values: unknown[]): unknown;
  clone?(): unknown;
}

const CHANGING_SQL = /^(\s|--.*)*(INSERT|REPLACE|UPDATE|DELETE|CREATE|ALTER|DROP|RENAME|TRUNCATE|CALL|LOAD)\s+[^\s(]/i;
const LONG_WAIT_MS = 5000;
const STILL_WAITING =
  "A transaction is waiting for an open one to end. If the open one awaits it, that never happens: start it from that one's trx.";

let isProvided = false;

/** Lets code migrations import "knex" on a server that has no node_modules. */
export function provideKnex(): void {
  if (isProvided) return;
  isProvided = true;
  const exports = { ...knex, default: knex, __esModule: true };
  Bun.plugin({ name: "knex", setup: (build) => void build.module("knex", () => ({ exports, loader: "object" })) });
}

/** knex sends a statement only once it is awaited. This keeps those that were begun and never turned into SQL. */
export class UnsentStatements {
  private readonly builders = new Set<Builder>();

  add(builder: Builder): Builder {
    this.builders.add(builder);
    // A builder that is cloned serves as a template.
    for (const name of ["toSQL", "clone"] as const) {
      const original = builder[name];
      const value = (...values: unknown[]) => {
        this.remove(builder);
        return original?.apply(builder, values as []);
      };
      if (original) Object.defineProperty(builder, name, { value, writable: true, configurable: true });
    }
    return builder;
  }

  remove(builder: Builder): void {
    this.builders.delete(builder);
  }

  /** The first that would have changed something. */
  firstChange(): { stack: string | undefined } | undefined {
    const found = [...this.builders].find(
      ({ _method = "", _sequence = [], sql = "" }) =>
        /^(insert|upsert|update|del|truncate)$/.test(_method) || _sequence.length > 0 || CHANGING_SQL.test(sql),
    );
    return found && { stack: found._asyncStack?.error.stack };
  }
}

/** A real knex instance whose statements all go through `run`, instead of through a pool of its own. */
export function createKnex(
  database: string,
  serverVersion: string,
  unsent: UnsentStatements,
  run: (query: KnexQuery) => Promise<TypedResult>,
): Knex {
  const send = ({ sql, bindings = [], options = {}, stack }: Query) => run({ sql, bindings, options, stack });
  const connection = { __knexUid: "migration" };
  const current = new AsyncLocalStorage<Knex.Transaction>();
  /** knex runs the children of one transaction one after another. */
  const topLevel = { _lastChild: Promise.resolve(), isCompleted: () => false };
  class MigrationClient extends Mysql2Dialect {
    initializeDriver() {}
    initializePool() {}
    async acquireConnection() {
      return connection;
    }
    async releaseConnection() {}
    queryBuilder() {
      return unsent.add(super.queryBuilder());
    }
    schemaBuilder() {
      return unsent.add(super.schemaBuilder());
    }
    raw(...values: unknown[]) {
      return unsent.add(super.raw(...values));
    }
    // A subquery becomes SQL without its own toSQL.
    queryCompiler(builder: Builder, bindings: unknown) {
      unsent.remove(builder);
      return super.queryCompiler(builder, bindings);
    }
    transaction(container: (trx: Knex.Transaction) => unknown, config: object, outer: unknown) {
      const enclosing = current.getStore();
      // On one connection, a second BEGIN would commit the first: so they take turns, or nest as savepoints.
      if (!outer && enclosing && !enclosing.isCompleted()) return enclosing.transaction(container as never, config);
      const reminder = setTimeout(console.warn, LONG_WAIT_MS, STILL_WAITING).unref();
      const inside = (trx: Knex.Transaction) => {
        clearTimeout(reminder);
        return current.run(trx, container, trx);
      };
      return super.transaction(inside, config, outer ?? topLevel);
    }
    // A query runs long after the line that wrote it has left the stack.
    runner(builder: Builder) {
      const runner = super.runner(builder);
      const query = runner.query.bind(runner);
      runner.query = (given: Query) => query(Object.assign(given, { stack: builder._asyncStack?.error.stack }));
      return runner;
    }
    async _query(_connection: unknown, given: Query | string) {
      const query = typeof given === "string" ? { sql: given } : given;
      const { rows, fields } = await send(query);
      query.response = [rows, fields];
      return query;
    }
    async _stream(_connection: unknown, query: Query, stream: Writable) {
      const { rows } = await send(query);
      for (const row of rows as unknown[]) stream.write(row);
      stream.end();
    }
  }
  const log = { warn: console.warn, error: console.error, deprecate: console.warn, enableColors: false };
  const db = knex({
    client: MigrationClient as unknown as typeof Knex.Client,
    connection: { database },
    version: serverVersion,
    asyncStackTraces: true,
    log,
  });
  // Migrations that serve several kinds of database ask for this.
  db.client.config.client = "mysql2";
  return db;
}
