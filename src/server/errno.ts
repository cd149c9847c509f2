/** Names for the server's error numbers, and the groups of them that are handled alike. */

import type { ServerError } from "./wire/raw-query.ts";

/** The server errors that change what we do. */
export enum Errno {
  DatabaseExists = 1007,
  TooManyConnections = 1040,
  DatabaseDenied = 1044,
  AccessDenied = 1045,
  UnknownDatabase = 1049,
  UnknownTable = 1051,
  AmbiguousColumn = 1052,
  Shutdown = 1053,
  UnknownColumn = 1054,
  Duplicate = 1062,
  Syntax = 1064,
  MultiplePrimaryKeys = 1068,
  TooManyKeys = 1069,
  WrongAutoKey = 1075,
  CannotDropPart = 1091,
  TableNotLocked = 1100,
  TooBigSelect = 1104,
  UnknownError = 1105,
  WrongValueCount = 1136,
  NoSuchGrant = 1141,
  TableDenied = 1142,
  ColumnDenied = 1143,
  NoSuchTable = 1146,
  NoSuchIndex = 1176,
  ErrorDuringCommit = 1180,
  NoFulltextIndex = 1191,
  UnknownVariable = 1193,
  IncompleteRollback = 1196,
  TooManyUserConnections = 1203,
  LockWaitTimeout = 1205,
  Deadlock = 1213,
  RecordChanged = 1020,
  TableIsParent = 1217,
  WrongUsage = 1221,
  WrongColumnCount = 1222,
  ConflictingReadLock = 1223,
  AccountLimitReached = 1226,
  PrivilegeNeeded = 1227,
  NotSupportedYet = 1235,
  UnknownPreparedStatement = 1243,
  PreventedByOption = 1290,
  NoSuchRoutine = 1305,
  Interrupted = 1317,
  WrongArgumentCount = 1318,
  InvalidView = 1356,
  IncorrectValue = 1366,
  UntrustedCreator = 1419,
  NoSuchDefiner = 1449,
  RowIsParent = 1451,
  NeedsRowLogging = 1665,
  AccessDeniedWithoutPassword = 1698,
  UnsafeForGtid = 1785,
  ReadOnlyTransaction = 1792,
  OnlineLogTooBig = 1799,
  UnknownAlgorithm = 1800,
  NotInThatWay = 1845,
  NotInThatWayBecause = 1846,
  DuplicateOfUnknownValue = 1859,
  ConnectionKilled = 1927,
  CertificationConflict = 3101,
  InsecureTransport = 3159,
  SessionKilled = 3169,
  LockNotAvailable = 3572,
  CannotDropParent = 3730,
  DuplicateCheckName = 3822,
  IllegalTypes = 4078,
  TooManyRowVersions = 4092,
}

export function errnoOf(error: unknown): number | undefined {
  return (error as ServerError | undefined)?.errno;
}

export function isConnectionLimit(error: unknown): boolean {
  const limits = [Errno.TooManyConnections, Errno.TooManyUserConnections, Errno.AccountLimitReached];
  return limits.includes(errnoOf(error) as Errno);
}

export function isConnectionLost(error: unknown): boolean {
  const lost = [Errno.Shutdown, Errno.ConnectionKilled, Errno.SessionKilled];
  return (error as ServerError | undefined)?.fatal === true || lost.includes(errnoOf(error) as Errno);
}

/** A duplicate, a NULL, a value that does not fit, an orphan: no other way of running the statement would help. */
export function isAboutData(errno: number | undefined): boolean {
  return [1048, 1062, 1138, 1264, 1265, 1292, 1366, 1406, 1452].includes(errno ?? 0);
}

/** Also a row that is missing or still in use, a CHECK, a SIGNAL: with other rows, the statement might have run. */
export function dependsOnRows(errno: number | undefined): boolean {
  const others = [1172, 1216, 1217, 1242, 1263, 1329, 1364, 1365, 1451, 1526, 1643, 1644, 1690, 3140, 3141, 3819, 4025];
  return isAboutData(errno) || others.includes(errno ?? 0);
}
