// Changes one place in a YAML syntax tree, and no other: anchors, aliases and merge keys share values
// between places, and a pod's labels are often the same node as its workload's immutable selector.
import {
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isSeq,
  type Node,
  parseDocument,
  visit,
  YAMLMap,
} from 'yaml';
import { writeYaml } from './kubernetes-yaml.js';

export type Path = readonly (string | number)[];

/** Every scalar stays text, so each is written back in its own spelling. */
export function parseTree(text: string): Document {
  return parseDocument(text, { schema: 'failsafe', logLevel: 'silent' });
}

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

function inherited(tree: Document, holder: unknown, key: string | number): unknown {
  const node = isAlias(holder) ? holder.resolve(tree) : holder;
  if (isSeq(node)) return node.items.map((item) => inherited(tree, item, key)).find(isNode);
  if (!isMap(node)) return undefined;
  return node.get(key, true) ?? inherited(tree, node.get('<<', true), key);
}

/** The collection under `key`, made if it is missing and copied if it is borrowed. */
function ownChild(tree: Document, parent: Node, key: string | number): Node {
  if (!isCollection(parent)) throw new Error(`no collection holds ${key}`);
  const own = parent.get(key, true);
  if (isCollection(own)) {
    unshare(tree, own);
    return own;
  }
  const borrowed = own ?? inherited(tree, parent, key);
  const source = isAlias(borrowed) ? borrowed.resolve(tree) : borrowed;
  const child = isCollection(source) ? copyOf(source) : new YAMLMap();
  replace(parent, key, child);
  return child;
}

function replace(parent: Node, key: string | number, node: Node): void {
  if (!isCollection(parent)) throw new Error(`no collection holds ${key}`);
  const old = parent.get(key, true);
  if (isNode(old)) {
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
  const old = isCollection(parent) ? parent.get(key, true) : undefined;
  if (isNode(old)) unshare(tree, old);
  replace(parent, key, parseTree(writeYaml(value)).contents as Node);
}
