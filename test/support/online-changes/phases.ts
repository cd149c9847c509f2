/** Where a shadow copy is, by its journal. */
export const PHASES = ["setup", "copy", "compare", "swap", "swapped"];

export async function phaseOf({ server, database }) {
  const journal = await server.sql("SELECT * FROM ??.migrations_journal", [database]).catch(() => []);
  return journal.join().match(/"phase":"(\w+)"/)?.[1];
}
