import { type Document, isMap, isScalar, isSeq, parseDocument, type YAMLSeq } from 'yaml';
import { UsageError } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import type { ApiKey } from './api-key.js';
import { KEY_FILE_VERSION } from './key-file.js';

const HEADING = ' API keys, as hashes. Manage them with `postern keys`.';

/** A key as the file spells it, without what goes without saying. */
function entryOf(key: ApiKey): Record<string, unknown> {
  const { id, hash, subject, name, roles, scopes, claims, rateLimit, created, expires, replacedBy } = key;
  const unlessEmpty = (values: object): object | undefined =>
    Object.keys(values).length > 0 ? values : undefined;
  const entry = {
    ...{ id, hash, subject, name, roles: unlessEmpty(roles), scopes: unlessEmpty(scopes) },
    ...{ claims: unlessEmpty(claims), rateLimit },
    created: created === undefined ? undefined : formatInstant(created),
    expires: expires === undefined ? undefined : formatInstant(expires),
    active: key.active ? undefined : false,
    replacedBy,
  };
  return Object.fromEntries(Object.entries(entry).filter(([, value]) => value !== undefined));
}

function listOfKeys(document: Document): YAMLSeq {
  if (!isMap(document.contents)) {
    document.commentBefore ??= document.contents?.commentBefore ?? (document.comment ? null : HEADING);
    document.contents = document.createNode({ version: KEY_FILE_VERSION });
  }
  const written = document.get('keys', true);
  const list = isSeq(written) ? written : (document.createNode(isMap(written) ? [written] : []) as YAMLSeq);
  // `keys: []` would otherwise grow into one long line.
  if (list.items.length === 0) list.flow = false;
  if (isScalar(written)) list.commentBefore = written.comment ?? written.commentBefore;
  document.set('keys', list);
  return list;
}

function isJson(text: string): boolean {
  try {
    return JSON.parse(text) !== null;
  } catch {
    return false;
  }
}

/** A key file's text with keys added or changed. `before` are the keys that it holds now. Comments stay, and JSON stays JSON. */
export function withKeys(text: string, before: readonly ApiKey[], changed: readonly ApiKey[]): string {
  const document: Document = parseDocument(text, { merge: true });
  const list = listOfKeys(document);
  for (const key of changed) {
    const index = before.findIndex(({ id }) => id === key.id);
    const [old, node] = [before[index], list.items[index]];
    if (!old) {
      list.add(document.createNode(entryOf(key)));
      continue;
    }
    if (!isMap(node)) throw new UsageError(`the key ${key.id} is written as an alias; change it by hand`);
    const [was, entry] = [entryOf(old), entryOf(key)];
    for (const field of Object.keys({ ...was, ...entry })) {
      if (JSON.stringify(entry[field]) === JSON.stringify(was[field])) continue;
      if (entry[field] === undefined) node.delete(field);
      else node.set(field, entry[field]);
    }
  }
  if (isJson(text)) return `${JSON.stringify(document.toJS(), null, 2)}\n`;
  return document.toString({ lineWidth: 0, flowCollectionPadding: /[[{] \S/.test(text) });
}
