const PREFIXES = [[1e9, "G"], [1e6, "M"], [1e3, "k"]];

// The factor and the SI prefix that suit a value.
export const prefixOf = (value) => PREFIXES.find(([factor]) => Number(value.toPrecision(3)) >= factor) ?? [1, ""];

export function prefixed(value, unit) {
  const [factor, prefix] = prefixOf(value);
  return `${value ? (value / factor).toPrecision(3) : 0} ${prefix}${unit}`;
}
