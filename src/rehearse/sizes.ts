/** Prints a size for a person. */

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.max(1, Math.floor(Math.log2(bytes || 1) / 10)));
  return `${(bytes / 1024 ** power).toFixed(power > 1 ? 1 : 0)} ${"KMG"[power - 1]}B`;
}
