/** What the server under test has, so that a test or a seed leaves out only what it lacks. */
import { isMariadb, isMysqlSince } from "./server.ts";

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
  roles: isMariadb || isMysql8,
  renameColumn: isMariadb || isMysql8,
  instantAlgorithm: isMariadb || isMysql8,
  /** START REPLICA and its like. MySQL 5.7 has only the older words. */
  replicaKeyword: isMariadb || isMysql8,
  /** A column remembers that it named its collation, even if that is its table's. */
  ownCollations: isMysql8,
  columnSrid: isMysql8,
  tableStatement: isMysql8,
  requirePrimaryKey: isMysql8,
  /** Without it, the dynamic SQL of a routine is not replayed. */
  regexpReplace: isMariadb || isMysql8,
  timeTruncation: isMysql8,
  autoextendSize: isMysql8,
  /** One ALTER can drop a column and give a new expression to a generated column that used it. */
  dropUnderExpression: isMariadb || isMysql8,
  cachingSha2: isMysql8,
};

/** How the server adds a column at the end of a table. */
export const LIGHTEST_ALGORITHM = HAS.instantAlgorithm ? "instant" : "inplace";
