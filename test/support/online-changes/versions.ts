/** What the server under test has, so that a seed leaves out the rest. */
import { isMariadb, isMysqlSince } from "../server.ts";

const isMysql8 = isMysqlSince(8, 0);

export const HAS = {
  checks: isMariadb || isMysql8,
  expressionDefaults: isMariadb || isMysql8,
  invisibleColumns: isMariadb || isMysql8,
  invisibleIndexes: isMysql8,
  functionalIndexes: isMysql8,
  invisibleKeys: isMysql8,
  generatedKeys: !isMariadb,
  longUniques: isMariadb,
};
