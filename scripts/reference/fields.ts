// Lists the fields of a JSON Schema, however deep.
import { code } from './markdown.js';

/** Every schema that `node` may stand for, the nearest first. */
export function alternativesOf(node, root): object[] {
  if (typeof node !== 'object') return [];
  const target = node.$ref ? [root.definitions[node.$ref.split('/').at(-1)]] : [];
  const inner = [...target, ...(node.allOf ?? []), ...(node.anyOf ?? []), ...(node.oneOf ?? [])];
  return [node, ...inner.flatMap((each) => alternativesOf(each, root))];
}

export interface Field {
  path: string;
  required: boolean;
  default: string;
  description: string;
  values: string[];
  /** The objects that it may hold, each with the path of its own fields. */
  objects: { path: string; schema: object }[];
}

function objectsIn(node, path: string, root): Field['objects'] {
  const all = alternativesOf(node, root);
  const direct = all.filter((each) => each.properties).map((schema) => ({ path, schema }));
  const inLists = all.flatMap(({ items }) => (items ? objectsIn(items, `${path}[]`, root) : []));
  const inMaps = all.flatMap(({ additionalProperties: value }) => objectsIn(value, `${path}.NAME`, root));
  // One item may be written in place of a list of them.
  const found = [...inLists, ...direct, ...inMaps];
  return found.filter(({ schema }, index) => found.findIndex((each) => each.schema === schema) === index);
}

export function fieldsOf(object, prefix: string, root = object): Field[] {
  return Object.entries(object.properties ?? {}).map(([key, node]) => {
    const path = prefix ? `${prefix}.${key}` : key;
    const all = alternativesOf(node, root);
    const withItems = [...all, ...all.flatMap(({ items }) => alternativesOf(items, root))];
    const fallback = all.find((each) => 'default' in each)?.default;
    const isPlain = fallback !== undefined && typeof fallback !== 'object';
    return {
      path,
      required: object.required?.includes(key) ?? false,
      default: isPlain || fallback?.length > 0 ? code([fallback].flat().join(', ')) : '',
      description: withItems.find((each) => each.description)?.description ?? '',
      values: [...new Set(withItems.flatMap((each) => each.enum ?? []))],
      objects: objectsIn(node, path, root),
    };
  });
}

/** Its description, with what the schema knows beside that. */
export function meaningOf({ description, values, required, default: fallback }: Field): string {
  const isNamed = values.every((value) => description.includes(code(value)));
  return [
    required && 'Required.',
    description,
    !isNamed && `Values: ${values.map(code).join(', ')}.`,
    fallback && `The default is ${fallback}.`,
  ]
    .filter(Boolean)
    .join(' ');
}
