/** The rules about statements during which the application cannot write to a table. */

import { ruleFor } from "./rule.ts";

const AT_A_QUIET_TIME = "so run it at a quiet time, and waive this";
const ADVICE = {
  none: "Put -- migrate:online above it.",
  "in-body": "Make it a statement of the file itself, and put -- migrate:online above it.",
  engine: `-- migrate:online can copy only InnoDB tables, ${AT_A_QUIET_TIME}.`,
  operation: `-- migrate:online cannot do this, ${AT_A_QUIET_TIME}.`,
  "drops-primary-key":
    "Add the new primary key in the same statement. Or put -- migrate:online above it, if a unique key of NOT NULL columns stays.",
  "no-unique-index":
    "-- migrate:online needs a key, and the table has none. Add one on existing columns first, or run this at a quiet time, and waive it.",
};

export const updateAll = ruleFor(
  "update-all",
  ({ table, isJoined }, { batched }) =>
    !batched &&
    `This UPDATE locks every row of ${table.name} until it ends, and replicas lag behind it. ${isJoined ? "Its join spares none of them: add a WHERE, or write it with a subquery and put" : "Put"} -- migrate:batch above it.`,
);

export const blockingAlter = ruleFor(
  "blocking-alter",
  ({ table, options }, { online }) =>
    !online &&
    `${options.join(" with ")} blocks writes to ${table.name} for the whole change. Put -- migrate:online before it, or ask for ALGORITHM=INPLACE, LOCK=NONE, so that the server refuses rather than blocks.`,
);

export const blocksWrites = ruleFor("blocks-writes", (hazard, { online, isInBody }) => {
  const blocks = `blocks writes to ${hazard.table.name} until every row is done`;
  if ("maintenance" in hazard) {
    const { maintenance, rebuildObstacle } = hazard;
    return rebuildObstacle
      ? `${maintenance} TABLE ${blocks}, since it has ${rebuildObstacle}. Write it as ALTER TABLE … FORCE, and put -- migrate:online above that.`
      : `${maintenance} TABLE ${blocks}. ${ADVICE.engine}`;
  }
  if (online) return false;
  const { what, condition } = hazard.work;
  const newer = hazard.isOnlineOnNewMariadb ? " (MariaDB 11.2 and later copy it while writes go on)" : "";
  const sentence = `${condition ? `if ${condition}, ` : ""}${what} ${blocks}${newer}.`;
  const advice = ADVICE[isInBody ? "in-body" : (hazard.onlineObstacle ?? "none")];
  return `${sentence.charAt(0).toUpperCase()}${sentence.slice(1)} ${advice}`;
});
