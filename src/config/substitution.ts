import { isMap, quoted } from '../common/values.js';
import type { Path } from './findings.js';
import { type Setting, UNREADABLE } from './setting.js';

export type Variables = Readonly<Record<string, string | undefined>>;

const MAX_VALUE_FILE_BYTES = 1024 * 1024;
const REFERENCE = /\$\$\{|\$\{([^}]*)(\}?)/g;

function resolve(reference: string, setting: Setting, variables: Variables): string | undefined {
  if (reference.includes('${')) return setting.mistake('${…} cannot be nested');
  if (reference.startsWith('file:') && !reference.startsWith('file:-')) {
    return setting.readFile(reference.slice('file:'.length), MAX_VALUE_FILE_BYTES)?.replace(/\n$/, '');
  }
  const [, name, fallback] = /^([A-Za-z_]\w*)(?::-(.*))?$/s.exec(reference) ?? [];
  if (name === undefined) {
    return setting.mistake(
      '${…} must be ${VAR}, ${VAR:-default} or ${file:PATH}; write $${ for a literal ${',
    );
  }
  const value = Object.hasOwn(variables, name) ? variables[name] : undefined;
  // As in a shell, the default also stands in for an empty value.
  return (
    (value || (fallback ?? value)) ?? setting.mistake(`the environment variable ${quoted(name)} is not set`)
  );
}

function substituteText(text: string, setting: Setting, variables: Variables): string | typeof UNREADABLE {
  let failed = false;
  const filled = text.replace(REFERENCE, (_whole, reference: string | undefined, closed: string) => {
    if (reference === undefined) return '${';
    const value = closed
      ? resolve(reference, setting, variables)
      : setting.mistake('${ is not closed; write $${ for a literal ${');
    failed ||= value === undefined;
    return value ?? '';
  });
  return failed ? UNREADABLE : filled;
}

function hasReference(value: unknown): boolean {
  if (typeof value === 'string') return value.includes('${');
  return typeof value === 'object' && value !== null && Object.values(value).some(hasReference);
}

/** Fills in `${VAR}`, `${VAR:-default}` and `${file:PATH}`. It works on parsed values, so none can add structure. */
export function substitute(
  root: Setting,
  variables: Variables,
  needs: (path: Path) => boolean = () => true,
): unknown {
  const visit = (value: unknown, path: Path): unknown => {
    // Copying ten thousand routes would stall a server.
    if (!hasReference(value)) return value;
    if (Array.isArray(value)) return value.map((item, index) => visit(item, [...path, index]));
    if (isMap(value)) {
      return Object.fromEntries(
        Object.entries(value).map(([key, inner]) => [key, visit(inner, [...path, key])]),
      );
    }
    if (typeof value !== 'string' || !needs(path)) return value;
    return substituteText(
      value,
      path.reduce((setting, key) => setting.at(key), root),
      variables,
    );
  };
  return visit(root.value, []);
}
