const DIGITS = `(${Array.from({ length: 10 }, (_, digit) => `SELECT ${digit} AS d`).join(" UNION ALL ")})`;

/** A derived table whose column `i` counts from `first` to `last`. MySQL 5.7 has no recursive query for that. */
export function numbers(first, last) {
  const places = [...String(last - first)].map((_, place) => place);
  const sum = places.map((place) => `d${place}.d * ${10 ** place}`).join(" + ");
  const tables = places.map((place) => `${DIGITS} d${place}`).join(", ");
  return `(SELECT ${first} + ${sum} AS i FROM ${tables} ORDER BY i LIMIT ${last - first + 1})`;
}
