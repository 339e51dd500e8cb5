// Reads and builds the nodes of CEL's syntax tree.
import type { Syntax } from './library.js';

type Kind = Syntax['exprKind'];
export type Call = Extract<Kind, { case: 'callExpr' }>['value'];
export type Loop = Extract<Kind, { case: 'comprehensionExpr' }>['value'];
type Constant = Extract<Kind, { case: 'constExpr' }>['value']['constantKind'];

export function constantOf(node: Syntax | undefined): Constant | undefined {
  return node?.exprKind.case === 'constExpr' ? node.exprKind.value.constantKind : undefined;
}

export function literalText(node: Syntax | undefined): string | undefined {
  const constant = constantOf(node);
  return constant?.case === 'stringValue' ? constant.value : undefined;
}

export function nameOf(node: Syntax | undefined): string | undefined {
  return node?.exprKind.case === 'identExpr' ? node.exprKind.value.name : undefined;
}

export function childrenOf({ exprKind: kind }: Syntax): Syntax[] {
  let children: (Syntax | undefined)[] = [];
  if (kind.case === 'selectExpr') children = [kind.value.operand];
  else if (kind.case === 'callExpr') children = [kind.value.target, ...kind.value.args];
  else if (kind.case === 'listExpr') children = kind.value.elements;
  else if (kind.case === 'comprehensionExpr') children = [kind.value.iterRange, kind.value.loopStep];
  else if (kind.case === 'structExpr')
    children = kind.value.entries.flatMap(({ keyKind, value }) =>
      keyKind.case === 'mapKey' ? [keyKind.value, value] : value,
    );
  return children.filter((child) => child !== undefined);
}

/** The node and all inside it. */
export function nodesOf(root: Syntax): Syntax[] {
  const nodes = [root];
  for (const node of nodes) nodes.push(...childrenOf(node));
  return nodes;
}

function node(exprKind: Kind, id = 0n): Syntax {
  return { $typeName: 'cel.expr.Expr', id, exprKind };
}

export function call(name: string, ...args: Syntax[]): Syntax {
  return node({ case: 'callExpr', value: { $typeName: 'cel.expr.Expr.Call', function: name, args } });
}

export function select(id: bigint, operand: Syntax, field: string, testOnly = false): Syntax {
  return node(
    { case: 'selectExpr', value: { $typeName: 'cel.expr.Expr.Select', operand, field, testOnly } },
    id,
  );
}

export function literal(value: string | boolean): Syntax {
  const constantKind: Constant =
    typeof value === 'string' ? { case: 'stringValue', value } : { case: 'boolValue', value };
  return node({ case: 'constExpr', value: { $typeName: 'cel.expr.Constant', constantKind } });
}

/** Fails whenever it is evaluated. */
export function failure(cause: string): Syntax {
  return call('@fail', literal(cause));
}
