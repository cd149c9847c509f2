/**
 * How servers differ. Each difference that changes what we do has a name here, with its versions and its reason.
 * Other code asks for that name, and never for a vendor or a version.
 */
import type { Dialect } from "../sql/mode.ts";

export type Capabilities = ReturnType<typeof capabilitiesOf>;

/** `version` is what VERSION() returns. */
export function capabilitiesOf(version: string) {
  const [major = 0, minor = 0, patch = 0] = version.split(/\D+/).map(Number);
  const number = major * 10000 + minor * 100 + patch;
  const mariadb = (since = 0) => vendorOf(version) === "MariaDB" && number >= since;
  const mysql = (since = 0) => !mariadb() && number >= since;

  // What the tokenizer and the classifier must know. They get it as part of a `Mode`.
  const dialect: Dialect = {
    version: number,
    // MariaDB runs its own versioned comments, and leaves those for MySQL 5.7 and later to MySQL.
    hasOwnComments: mariadb(),
    // Before 8.0.34, MySQL takes a sixth digit for the start of the comment's text.
    versionDigits: mariadb() || mysql(80034) ? 6 : 5,
    // MySQL 8.1 brought `$$ … $$`, for routines in JavaScript. Elsewhere `$a$` is a name.
    hasDollarQuotes: mysql(80100),
    // MySQL 8 does nearly all DDL wholly or not at all. MariaDB does so for one object at a time.
    hasAtomicDdl: mysql(80000),
    // MariaDB has sequences, whose LASTVAL() is connection state.
    hasSequences: mariadb(),
    // MariaDB runs BEGIN NOT ATOMIC … END outside a routine.
    hasAnonymousBlocks: mariadb(),
    // MySQL stores the semicolon after a routine's or trigger's body as part of it, and its dump then does not load.
    storesTrailingSemicolon: mysql(),
  };

  return {
    dialect,
    /** Whose dump program writes this server's own syntax. */
    vendor: vendorOf(version),

    // Settings and locks
    /** `tx_isolation` got its new name in MySQL 8.0 and MariaDB 11.1. */
    isolationSetting: mysql(80000) || mariadb(110100) ? "transaction_isolation" : "tx_isolation",
    /** MariaDB takes `lock_wait_timeout = 0`. MySQL's least is one second. */
    canSkipLockWait: mariadb(),
    /** MySQL 8 can read one table of a join with FOR SHARE OF … NOWAIT, which stands in for a timeout of 0. */
    hasNoWaitForOneTable: mysql(80001),
    /** MariaDB can cancel one query by its id. MySQL cancels whatever the connection is running by then. */
    hasQueryIds: mariadb(),
    /** In MySQL 5.7, a killed connection that is slow to wake hangs with its locks if a new one gets its socket's number. */
    strandsKilledConnections: mysql() && !mysql(80000),
    /** The setting that limits the time of a statement. */
    statementTimeSetting: mariadb() ? "max_statement_time" : "max_execution_time",
    /** MariaDB has `SET STATEMENT … FOR`. MySQL has optimizer hints in its place. */
    hasSetStatement: mariadb(),
    /** Who holds a lock, and how far an ALTER is: MySQL says in performance_schema, MariaDB in information_schema. */
    reportsInPerformanceSchema: mysql(),

    // Writes
    /**
     * With unique and foreign key checks off, MariaDB loads an empty table in bulk, and a duplicate then undoes every
     * insert of the transaction. That came with 10.6; the guard costs little, so it holds for all versions.
     */
    loadsInBulk: mariadb(),
    /** MySQL 8 gives a variable that was never set the type of its neighbour, and shows a decimal's type only in JSON. */
    infersVariableTypes: mysql(80000),

    // ALTER TABLE
    /** To MariaDB, ALGORITHM=INPLACE means "no worse than in place", so it may be instant. */
    takesAlgorithmAsLimit: mariadb(),
    /** MySQL 5.7 does not know ALGORITHM=INSTANT. */
    hasInstantAlgorithm: mariadb() || mysql(80012),
    /** MariaDB accepts ALGORITHM=INSTANT with ENGINE, ORDER BY or partitioning, and copies the table all the same. */
    overstatesInstant: mariadb(),
    /**
     * An in-place ALTER replays writes that were undone, such as an upsert's first try, and takes them for duplicates.
     * MariaDB has replayed only committed ones since 10.6.8.
     */
    replaysUndoneWrites: !mariadb(100608),
    /** MariaDB 11.8 locks an InnoDB table to REPAIR it. Up to 10.11, and in MySQL, the statement does nothing. */
    repairsInnodb: mariadb(110000),
    /** From MySQL 8.0 and MariaDB 10.6 on, a crash leaves an ALTER wholly done or wholly undone. */
    hasCrashSafeAlter: mysql(80000) || mariadb(100600),
    /** When MySQL 9.6 copies a table, it checks the rows against all its foreign keys. Others check only new keys. */
    checksAllKeysInCopy: mysql(90600),
    /** In MySQL the name of a CHECK constraint is unique in the database. In MariaDB it is so in its table. */
    sharesCheckNames: mysql(),
    /** MySQL has DROP CHECK, and refuses DROP CONSTRAINT if a key has the same name. MariaDB then takes the check. */
    hasDropCheck: mysql(),
    /** Without RENAME COLUMN, a column is renamed by CHANGE COLUMN, which repeats its definition. */
    hasRenameColumn: mysql(80003) || mariadb(100502),
    /** MySQL 5.7 will not drop a column that a generated one uses, even if the same ALTER gives that a new expression. */
    dropsColumnOfExpression: mariadb() || mysql(80000),
    /** MySQL 5.7 overlooks a new KEY_BLOCK_SIZE if one ALTER drops and adds the index. */
    overlooksKeyBlockSize: mysql() && !mysql(80000),
    /** MariaDB rewrites the expressions that use a renamed column. MySQL refuses, unless they are given anew. */
    renamesInExpressions: mariadb(),
    /** MySQL 8 remembers that a column named its collation, even once that is its table's too. */
    remembersOwnCollation: mysql(80000),
    /** The words that hide an index from the optimizer, and show it again. */
    indexVisibility: mariadb()
      ? { hidden: "IGNORED", shown: "NOT IGNORED" }
      : { hidden: "INVISIBLE", shown: "VISIBLE" },
    /** MySQL 8 extends the metadata lock of DDL to the tables that foreign keys tie to its table, one after another. */
    locksTiedTables: mysql(80003),
    /** Without that lock, an ALTER waits for those tables inside InnoDB, and shows only that it is committing. */
    waitsForChildInCommit: !mysql(80003),
    /** MySQL asks for the REFERENCES privilege to add a foreign key. */
    needsReferencesRight: mysql(),
    /** An index that one ALTER drops and adds again under a foreign key's or its own name is not rebuilt. Not so in 5.7. */
    keepsIndexOfSameDefinition: mariadb() || mysql(80000),
    /** MariaDB can crash when a cascade reaches an indexed virtual column of a table that the statement has not opened. */
    crashesInCascadeToVirtualIndex: mariadb(),
    /** In MySQL, `FOREIGN KEY name (…)` names only the index. MariaDB gives the name to the constraint too. */
    namesIndexOfForeignKey: mysql(),
    /** MariaDB has ALGORITHM=NOCOPY, which refuses a rebuild that INPLACE would do. */
    hasNoCopyAlgorithm: mariadb(),
    /** MariaDB fires AFTER UPDATE triggers with values that it has not stored, after IGNORE or for an unchanged row. */
    firesTriggersForUnwrittenRows: mariadb(),
    /** MariaDB does not prepare a statement again when its table gains or loses a trigger. */
    keepsPreparedAcrossTriggers: mariadb(),

    // Statistics
    /** MySQL 8 keeps the histograms that ANALYZE TABLE … UPDATE HISTOGRAM makes. */
    hasHistograms: mysql(80003),
    /** MariaDB keeps the engine-independent statistics that ANALYZE TABLE … PERSISTENT FOR collects. */
    hasPersistentStatistics: mariadb(),

    // Stored code
    /**
     * Before 11.2, MariaDB does not parse a statement of a running routine again when a trigger is added. It keeps its list
     * of tables to lock, and fails with 1146 if the trigger uses another. Seen on 10.5 and 10.11, and not on 11.8.
     */
    keepsTableListInRoutines: mariadb() && !mariadb(110200),
    /** A cancel that meets MariaDB while it parses a table's triggers leaves them broken (1064) for others, until the next DDL. */
    breaksTriggersOnCancel: mariadb(),
    /** MySQL 5.7 lacks REGEXP_REPLACE, without which a routine cannot check its own dynamic SQL. */
    hasRegexpReplace: mariadb() || mysql(80004),
    /** MariaDB has CREATE OR REPLACE for routines and triggers. In MySQL they are dropped and made again. */
    replacesStoredCode: mariadb(),
    /** MySQL takes `ALTER PROCEDURE … COMMENT ''` for no comment given, and keeps the old one. */
    clearsRoutineComment: mariadb(),

    // The catalog
    /** MySQL 8 keeps its catalog in InnoDB, so a transaction reads it as of its snapshot. It also renames locked tables. */
    hasVersionedCatalog: mysql(80013),
    /** Inside a trigger, MySQL 9.6 follows a table's SET NULL key into itself from row to row, and fails with error 6575. */
    overrunsSetNullInTrigger: mysql(90600),
    /** MySQL 9.6 leaves a row's children alone when REPLACE keeps its key, unless `innodb_native_foreign_keys` is on. */
    sparesChildrenInReplace: mysql(90600),
    /** MariaDB and MySQL 5.7 keep routines in mysql.proc, so SELECT on that shows them. In MySQL 8 a global SELECT does. */
    hasRoutineTable: !mysql(80000),
    /** MySQL 8.0.30 can give a table without a primary key an invisible one, and can hide that from the catalog. */
    generatesPrimaryKeys: mysql(80030),
    /** MariaDB leaves a geometry column's REF_SYSTEM_ID out of SHOW CREATE TABLE. */
    hidesReferenceSystems: mariadb(),
    /** MariaDB sorts the keys of a new table, but not after every ALTER that changes their rank. */
    leavesKeysUnsorted: mariadb(),
    /** MariaDB 10.5 and MySQL 5.7 print `?` for each byte of a binary default that is not text. 10.11 and 8.0 do not. */
    garblesBinaryDefaults: !mariadb(101100) && !mysql(80000),

    // Changes of type
    /** MariaDB's ALTER reads an old value as the new type's kind: '2.5' as an integer. MySQL's hands over its text. */
    altersByTargetType: mariadb(),
    /** MySQL's ALTER stores each date anew from its local time, even if its type stays. MariaDB's copies its bytes. */
    altersTimesAsLocal: mysql(),
    /** MySQL rounds a fraction of a second that does not fit, and MariaDB cuts it. Each has a mode for the other way. */
    roundsFractions: mysql(),
    /** From a TEXT to a DECIMAL, MySQL's ALTER reads '3x' as 3 even in strict mode. No expression does that. */
    altersTextToDecimalLaxly: mysql(),
    /** To a smaller TEXT, MySQL's ALTER cuts bytes: spaces count, and in lax mode half a character may stay. */
    cutsTextByBytes: mysql(),
    /** To a smaller TEXT or BLOB, MySQL 5.7's ALTER keeps only the low bytes of a length, and does not even warn. */
    wrapsBlobLengths: mysql() && !mysql(80000),
  };
}

/** For the version that a server or a client program prints. */
export function vendorOf(version: string): "MariaDB" | "MySQL" {
  return /mariadb/i.test(version) ? "MariaDB" : "MySQL";
}
