/** Conversions to a date or a time. Outside strict mode, one that the new type cannot hold becomes zero. */
import type { ConversionRule, TypeChange } from "./rule.ts";

export const toTime: ConversionRule = (change) => {
  const { from, to, isStrict, modes } = change;
  if (from.family === "text" && !isStrict) return "inStrictMode";
  // In that mode INSERT takes the 30th of February from a text, and MariaDB's ALTER does not.
  if (from.family === "text" && modes.includes("ALLOW_INVALID_DATES")) return "never";
  if (to.family === "time") return { matches: (before, after) => `${after} = CAST(${before} AS TIME(${to.size}))` };
  if (from.type === "timestamp" && to.type === "timestamp") return { matches: sameInstant(change) };
  return {
    // From a bare column, MariaDB 10.5 inserts the zero TIMESTAMP as the start of 1970.
    value: (sql) => (from.type === "timestamp" ? `CONCAT(${sql})` : sql),
    matches: (before, after) => {
      const cast = castOf(change, before);
      if (to.type !== "timestamp") return `IFNULL(CONCAT(${after}) = CONCAT(${cast}), ${after} + 0 = 0)`;
      const seconds = `UNIX_TIMESTAMP(${cast})`;
      return `IF(IFNULL(UNIX_TIMESTAMP(${after}), 0) < 1, (${seconds} BETWEEN 1 AND ${2 ** 31 - 1}) IS NOT TRUE, UNIX_TIMESTAMP(${after}) = ${seconds})`;
    },
  };
};

/** For a date or a time whose type stays. */
export const sameTime: ConversionRule = (change) => {
  const { to, isStrict, modes, capabilities } = change;
  // INSERT may copy the bytes and not look at them, where MySQL's ALTER does.
  const storedAnew = (isNeeded: boolean) =>
    isNeeded && capabilities.altersTimesAsLocal && { value: (sql: string) => `CONCAT(${sql})`, isForCopyOnly: true };
  if (to.type === "timestamp")
    return { ...storedAnew(isStrict && modes.includes("NO_ZERO_DATE")), matches: sameInstant(change) };
  const isChecked = modes.some((mode) => /^(NO_ZERO_|ALLOW_INVALID_DATES)/.test(mode));
  const mayZero = !isStrict && (capabilities.altersTimesAsLocal || isChecked);
  return {
    ...storedAnew(!isChecked),
    matches: (before, after) =>
      `CONCAT(${after}) = CONCAT(${before})${mayZero ? ` OR ${after} + 0 = 0 AND ${castOf(change, before)} IS NULL` : ""}`,
  };
};

function sameInstant(change: TypeChange) {
  const { from, to, isStrict, capabilities } = change;
  return (before: string, after: string) => {
    const seconds = `${rounds(change) ? "ROUND" : "TRUNCATE"}(UNIX_TIMESTAMP(${before}), ${to.size})`;
    const matches = [`UNIX_TIMESTAMP(${after}) <=> ${seconds}`];
    // When the clocks go back, a local time stands for two instants, and the server takes the first.
    if (capabilities.altersTimesAsLocal)
      matches.push(`UNIX_TIMESTAMP(${after}) = UNIX_TIMESTAMP(${castOf(change, before)})`);
    if (!isStrict && to.size < from.size) matches.push(`${after} + 0 = 0 AND ${seconds} >= ${2 ** 31}`);
    return matches.join(" OR ");
  };
}

/** NULL for a date that the mode does not allow. Only the cast of a text looks at that. */
function castOf({ from, to, modes, capabilities }: TypeChange, column: string): string {
  const text = `CONCAT(${column})`;
  // MySQL 5.7's cast lets a zero month or day through.
  const sql =
    from.family === "date" && modes.includes("NO_ZERO_IN_DATE") ? `IF(${text} LIKE '%-00%', NULL, ${text})` : text;
  if (to.type !== "date") return `CAST(${sql} AS DATETIME(${to.size}))`;
  return `CAST(${capabilities.roundsFractions ? `CAST(${sql} AS DATETIME)` : sql} AS DATE)`;
}

function rounds({ modes, capabilities }: TypeChange): boolean {
  return capabilities.roundsFractions
    ? !modes.includes("TIME_TRUNCATE_FRACTIONAL")
    : modes.includes("TIME_ROUND_FRACTIONAL");
}
