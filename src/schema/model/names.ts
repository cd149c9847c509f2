/** The server takes the name of a column, an index, a constraint or a partition in any case. */

export function folded(name: string): string {
  return name.toLowerCase();
}

export function sameName(a: string, b: string): boolean {
  return folded(a) === folded(b);
}

export function named<Part extends { name: string }>(parts: readonly Part[], name: string): Part | undefined {
  return parts.find((part) => part.name === name) ?? parts.find((part) => sameName(part.name, name));
}
