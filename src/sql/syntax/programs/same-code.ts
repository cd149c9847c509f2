/**
 * Tells whether two texts of stored code say the same. The server keeps a body as it was typed, so layout, comments,
 * quoting and the case of keywords must be looked past. The case of a name counts: it may mean another table.
 */

import { Kind } from "../../splitting/scanner.ts";
import type { Sql } from "../../text.ts";
import { isName, type Token, tokenize, unquote } from "../../tokens.ts";

/** A keyword that is missing here counts as a name, which at worst makes a change of its case a difference. */
const KEYWORDS = new Set(
  `ADD AFTER AGAINST ALL ALTER ANALYZE AND ANY AS ASC ATOMIC AUTO_INCREMENT BEFORE BEGIN BETWEEN BIGINT BINARY BIT BLOB BODY
  BOOL BOOLEAN BOTH BY CALL CASCADE CASE CHANGE CHAR CHARACTER CHARSET CHECK CLOSE COLLATE COLUMN COMMIT CONDITION CONSTRAINT
  CONTINUE CREATE CROSS CURRENT CURRENT_DATE CURRENT_TIME CURRENT_TIMESTAMP CURRENT_USER CURSOR DATE DATETIME DAY DAY_HOUR
  DAY_MINUTE DAY_SECOND DEALLOCATE DEC DECIMAL DECLARE DEFAULT DELETE DESC DIAGNOSTICS DISTINCT DIV DO DOUBLE DROP DUAL DUPLICATE
  EACH ELSE ELSEIF ELSIF END ENGINE ESCAPE EXCEPT EXCEPTION EXECUTE EXISTS EXIT FALSE FETCH FIRST FLOAT FLUSH FOLLOWING FOR FORCE
  FOREIGN FOUND FROM FUNCTION GET GROUP HANDLER HAVING HOUR HOUR_MINUTE HOUR_SECOND IF IGNORE IMMEDIATE IN INDEX INNER INOUT INSERT
  INT INTEGER INTERSECT INTERVAL INTO IS ITERATE JOIN JSON KEY LEADING LEAVE LEFT LIKE LIMIT LOCALTIME LOCALTIMESTAMP LOCK LOCKED
  LONGBLOB LONGTEXT LOOP MEDIUMBLOB MEDIUMINT MEDIUMTEXT MESSAGE_TEXT MICROSECOND MINUTE MINUTE_SECOND MOD MODE MODIFY MONTH
  MYSQL_ERRNO NATURAL NEW NEXT NOT NOWAIT NULL NUMBER NUMERIC OF OFFSET OLD ON ONLY OPEN OPTIMIZE OR ORDER OUT OUTER OVER PARTITION
  PRECEDING PRECISION PREPARE PRIMARY PROCEDURE QUARTER RAISE RANGE READ REAL RECURSIVE REFERENCES REGEXP RELEASE RENAME REPEAT
  REPLACE RESIGNAL RETURN RETURNED_SQLSTATE RETURNING RETURNS RIGHT RLIKE ROLLBACK ROLLUP ROW ROWS ROW_COUNT SAVEPOINT SECOND
  SELECT SEPARATOR SESSION SET SHARE SHOW SIGNAL SIGNED SKIP SMALLINT SOME SQLEXCEPTION SQLSTATE SQLWARNING STACKED START
  STRAIGHT_JOIN TABLE TABLES TEMPORARY TEXT THEN TIME TIMESTAMP TINYBLOB TINYINT TINYTEXT TO TRAILING TRANSACTION TRUE TRUNCATE TYPE
  UNBOUNDED UNION UNIQUE UNKNOWN UNSIGNED UNTIL UPDATE USE USING UTC_DATE UTC_TIME UTC_TIMESTAMP VALUE VALUES VARBINARY VARCHAR
  VIEW WEEK WHEN WHERE WHILE WINDOW WITH WORK WRITE XOR YEAR YEAR_MONTH ZEROFILL`.split(/\s+/),
);
const BEFORE_TABLE = /^(FROM|(STRAIGHT_)?JOIN|INTO|INSERT|REPLACE|IGNORE|UPDATE|TABLE|TRUNCATE|EXISTS|REFERENCES)$/;
/** The keywords that may stand where a table's name does. */
const NEVER_A_TABLE = /^(DUAL|INTO|IGNORE|IF|TABLE|SET|SELECT|ON|NOWAIT|SKIP|OF|NEW|OLD|CURRENT_\w+|NOW|JSON_TABLE)$/;

export function isSameCode(a: Sql, b: Sql): boolean {
  const [ours, theirs] = [tokenize(a), tokenize(b)];
  return (
    ours.length === theirs.length &&
    hintsIn(a, ours) === hintsIn(b, theirs) &&
    ours.every((token, at) => {
      const other = theirs[at] as Token;
      if (token.text === other.text) return true;
      if (isName(token) && isName(other))
        return unquote(token) === unquote(other) || (token.key === other.key && isKeyword(ours, at));
      return (
        token.kind === Kind.String && other.kind === Kind.String && unquote(token, a.mode) === unquote(other, b.mode)
      );
    })
  );
}

/** An optimizer hint is written as a comment, right after the word that starts a query. */
function hintsIn({ bytes }: Sql, tokens: Token[]): string {
  if (!bytes.includes("/*+")) return "";
  const hints = tokens.flatMap(({ key, end }, at) => {
    if (!/^(SELECT|INSERT|REPLACE|UPDATE|DELETE)$/.test(key)) return [];
    const hint = /^\s*\/\*\+(.*?)\*\//s.exec(bytes.toString("utf8", end, tokens[at + 1]?.start))?.[1];
    return hint ? `${at} ${hint.match(/\w+|\S/g)?.join(" ")}` : [];
  });
  return hints.join();
}

/** The name of a function is as good as a keyword: the server takes it in any case. */
function isKeyword(tokens: Token[], at: number): boolean {
  const key = tokens[at]?.key ?? "";
  if (BEFORE_TABLE.test(tokens[at - 1]?.key ?? "")) return NEVER_A_TABLE.test(key);
  return KEYWORDS.has(key) || (key !== "" && tokens[at + 1]?.key === "(");
}
