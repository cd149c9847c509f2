/** Says where a run is about to write, so that a person can see that it is the database that they meant. */
import type { Settings } from "../config/settings.ts";

const DATABASES_NAMED = 5;

export function describeTarget({ connection: { address, user } }: Settings, databases: string[]): string {
  const server = "socket" in address ? address.socket : `${address.host.replace(/.*:.*/, "[$&]")}:${address.port}`;
  const more = databases.length > DATABASES_NAMED ? ` and ${databases.length - DATABASES_NAMED} more` : "";
  const names = databases.slice(0, DATABASES_NAMED).join(", ") + more;
  return `${databases.length === 1 ? "Database" : "Databases"} ${names} on ${server}, as ${user}`;
}
