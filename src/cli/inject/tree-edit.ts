// Changes one place in a YAML syntax tree, and no other: anchors, aliases and merge keys share values
// between places, and a pod's labels are often the same node as its workload's immutable selector.
import {
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isScalar,
  isSeq,
  type Node,
  type Pair,
  visit,
  YAMLMap,
} from 'yaml';
import { isMergeKey, parseTree } from '../lenient-yaml/index.js';
import { writeYaml } from './kubernetes-yaml.js';

export type Path = readonly (string | number)[];

function copyOf(node: Node): Node {
  const copy = node.clone() as Node;
  visit(copy, {
    Value(_key, inner) {
      inner.anchor = undefined;
    },
  });
  return copy;
}

/** Gives each alias of this node a copy of its own. */
function unshare(tree: Document, node: Node): void {
  if (isAlias(node) || !node.anchor) return;
  visit(tree, { Alias: (_key, alias) => (alias.resolve(tree) === node ? copyOf(node) : undefined) });
  node.anchor = undefined;
}

const hasKey = ({ key }: Pair, name: string | number): boolean => isScalar(key) && key.value === name;

/** What a pair gives for `key`, by itself or by a merge. */
function givenBy(tree: Document, pair: Pair, key: string | number): unknown {
  if (isMergeKey(pair.key)) return lookUp(tree, pair.value, key);
  return hasKey(pair, key) ? pair.value : undefined;
}

/** As kubectl does: in a map the last pair counts, and in a list of merged maps the first. */
function lookUp(tree: Document, holder: unknown, key: string | number): unknown {
  const node = isAlias(holder) ? holder.resolve(tree) : holder;
  if (isSeq(node)) return node.items.map((item) => lookUp(tree, item, key)).find(isNode);
  if (!isMap(node)) return undefined;
  return node.items
    .map((pair) => givenBy(tree, pair, key))
    .reverse()
    .find(isNode);
}

/** Removes the pairs for `key` that a later one overrides, since a change to those would have no effect. */
function dropOverridden(tree: Document, parent: Node, key: string | number): void {
  if (!isMap(parent)) return;
  const [, ...earlier] = parent.items.filter((pair) => givenBy(tree, pair, key) !== undefined).reverse();
  for (const pair of earlier.filter((pair) => hasKey(pair, key))) {
    if (isNode(pair.value)) visit(pair.value, { Value: (_key, inner) => unshare(tree, inner) });
    parent.items.splice(parent.items.indexOf(pair), 1);
  }
}

/** The collection under `key`, made if it is missing and copied if it is borrowed. */
function ownChild(tree: Document, parent: Node, key: string | number): Node {
  if (!isCollection(parent)) throw new Error(`no collection holds ${key}`);
  // kubectl refuses some unquoted text between brackets, such as :9192, and one long line is hard to read.
  parent.flow = false;
  dropOverridden(tree, parent, key);
  const own = parent.get(key, true);
  if (isCollection(own)) {
    unshare(tree, own);
    return own;
  }
  const borrowed = own ?? lookUp(tree, parent, key);
  const source = isAlias(borrowed) ? borrowed.resolve(tree) : borrowed;
  const child = isCollection(source) ? copyOf(source) : new YAMLMap();
  replace(tree, parent, key, child);
  return child;
}

function replace(tree: Document, parent: Node, key: string | number, node: Node): void {
  if (!isCollection(parent)) throw new Error(`no collection holds ${key}`);
  dropOverridden(tree, parent, key);
  const old = parent.get(key, true);
  if (isNode(old)) {
    visit(old, { Value: (_key, inner) => unshare(tree, inner) });
    node.commentBefore ??= isCollection(node) ? (old.commentBefore ?? old.comment) : old.commentBefore;
    if (!isCollection(node)) node.comment ??= old.comment;
  }
  // `{}`, `[]` and JSON would otherwise put a whole container on one line.
  if (parent.items.length === 0 || isCollection(node)) parent.flow = false;
  parent.set(key, node);
}

export function setInTree(tree: Document, path: Path, value: unknown): void {
  const key = path.at(-1);
  if (key === undefined || !tree.contents) throw new Error('nothing to set');
  const parent = path.slice(0, -1).reduce<Node>((node, step) => ownChild(tree, node, step), tree.contents);
  replace(tree, parent, key, parseTree(writeYaml(value)).contents as Node);
}
