/** Says in a few words how a database differs from its twin. Both are as `contentsOf` gives them. */
const SHOWN = 3;

export function differences(real, twin, { ignoresOrder = false } = {}) {
  const found = [];
  const compare = (kind, where, ours, theirs) => {
    if (ours.join("\n") === theirs.join("\n")) return;
    const lines = [...only(ours, theirs, "here"), ...only(theirs, ours, "in the twin")];
    found.push({ kind, message: `${where}: ${lines.join("; ") || `in another order: ${ours.join(", ")}`}` });
  };
  const linesOf = ({ definition }) => {
    const lines = definition.split("\n").map((line) => line.trim().replace(/,$/, ""));
    return ignoresOrder ? lines.sort() : lines;
  };
  compare("other tables", "the database", Object.keys(real.contents), Object.keys(twin.contents));
  for (const [name, table] of Object.entries(real.contents)) {
    const other = twin.contents[name];
    if (!other) continue;
    compare("another definition", name, linesOf(table), linesOf(other));
    compare("other rows", name, table.rows, other.rows);
  }
  compare("other triggers", "the database", real.triggers, twin.triggers);
  return found;
}

/** An audit table may have a row twice, so each match is used up. */
function only(lines, others, where) {
  const left = Map.groupBy(others, String);
  const extra = lines.filter((line) => left.get(line)?.pop() === undefined);
  const shown = extra.slice(0, SHOWN).map((line) => JSON.stringify(line.slice(0, 160)));
  return extra.length > 0 ? [`${extra.length} only ${where}: ${shown.join(", ")}`] : [];
}
