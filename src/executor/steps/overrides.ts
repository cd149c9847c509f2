/** Session settings that hold only around one statement, so that the file never sees them. */
import type { Server } from "../../server/facts.ts";
import type { Ours, PacketPart } from "../../server/session.ts";

/** Values as SQL, by the setting's name. */
export type Overrides = Record<string, string | number>;

const YEAR_IN_SECONDS = 31_536_000;

/** The statements before and after. `first` holds assignments that must still see the file's own settings. */
export function overriding(overrides: Overrides, first: string[] = []): [enter: PacketPart[], leave: PacketPart[]] {
  const names = Object.keys(overrides);
  if (names.length === 0) return [first.length > 0 ? [{ sql: `SET ${first.join(", ")}` }] : [], []];
  const saves = names.map((name) => `@migrate_${name} = @@session.${name}`);
  const changes = names.map((name) => `${name} = ${overrides[name]}`);
  // A procedure may have set one itself, and that stays.
  const restores = names.map(
    (name) => `${name} = IF(@@session.${name} = ${overrides[name]}, @migrate_${name}, @@session.${name})`,
  );
  const undo = `SET SESSION ${restores.join(", ")}`;
  return [
    [{ sql: `SET ${[...first, ...saves].join(", ")}, SESSION ${changes.join(", ")}`, undo }],
    [{ sql: undo, undo: null }],
  ];
}

/**
 * Wraps writes to our own tables, so that they work whatever the file has set. They outwait a backup's lock, since giving
 * up would leave a statement that has run unrecorded. A binary log of statements refuses writes at READ COMMITTED.
 */
export function asBookkeeping(server: Server, writes: string[], first: string[] = [], more: Overrides = {}): Ours[] {
  const [enter, leave] = overriding(
    {
      lock_wait_timeout: YEAR_IN_SECONDS,
      innodb_lock_wait_timeout: YEAR_IN_SECONDS,
      [server.capabilities.isolationSetting]: "'REPEATABLE-READ'",
      ...more,
    },
    first,
  );
  return [...enter, ...writes, ...leave];
}
