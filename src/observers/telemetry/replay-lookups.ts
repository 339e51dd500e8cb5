// What other servers told a decision: the resource, and the answers to `ask` rules.
import type { Decision } from '../../core/decision.js';
import { digestOf, type LoggedAnswer, type LoggedResource, type ReplayInputs } from './replay-format.js';
import type { Copier, Path } from './replay-values.js';

/** Past this the largest fields are withheld. */
const MAX_RESOURCE_LENGTH = 2 * 1024;

/** Only the top-level `fields` are logged: the rest is the application's data, which nothing here reads. */
export function describeResource(
  { resourceSource, resource }: Decision,
  fields: readonly string[],
  copier: Copier,
): LoggedResource | undefined {
  if (!resourceSource) return undefined;
  const source = { url: digestOf(resourceSource.url), params: digestOf(resourceSource.params) };
  if (resource === undefined) return source;
  const wanted = Object.fromEntries(
    Object.entries(resource as object).filter(([name]) => fields.includes(name)),
  );
  return { ...source, fields, values: copier.copyWithin(wanted, ['resource'], MAX_RESOURCE_LENGTH) };
}

function overlap(a: Path, b: Path): boolean {
  return a.every((step, index) => index >= b.length || step === b[index]);
}

/** The values that the decision had, and that cannot be read from its line. */
function unloggedIn({ identity, client }: Decision, inputs: ReplayInputs): Path[] {
  const { headers, query = [], caller, address, withheld = [] } = inputs;
  const fields = Object.entries({ headers, query }).flatMap(([place, logged]) =>
    logged.filter(([, value]) => typeof value !== 'string').map(([name]) => ['request', place, name]),
  );
  // A token's are logged only as the claims that they come from.
  const callerText = JSON.stringify(caller ?? {});
  const mapped = (['client', 'roles', 'scopes'] as const)
    .filter(
      (field) =>
        ![identity?.[field] ?? []]
          .flat()
          .every((item) => callerText.includes(JSON.stringify(item).slice(1, -1))),
    )
    .map((field) => ['identity', field]);
  return [
    ...withheld,
    ...fields,
    ...mapped,
    ...(client.ip && address === undefined ? [['request', 'ip']] : []),
  ];
}

/** A digest can be guessed at, so a question that was made from anything unlogged is left out. */
export function describeAnswers(decision: Decision, inputs: ReplayInputs): LoggedAnswer[] | undefined {
  const { answers } = decision;
  if (!answers) return undefined;
  const hidden = unloggedIn(decision, inputs);
  const { mcpArguments } = inputs;
  const isLogged = ([variable = '', field, name = '']: Path): boolean => {
    if (variable === 'resource') return field !== undefined;
    if (variable !== 'mcp') return ['identity', 'params', 'request'].includes(variable);
    return field === 'arguments'
      ? mcpArguments?.includes(name) === true
      : field !== undefined && mcpArguments !== undefined;
  };
  return [...answers]
    .filter(([, { paths }]) =>
      paths.every((path) => isLogged(path) && !hidden.some((each) => overlap(each, path))),
    )
    .map(([key, { answer }]) => [key, typeof answer === 'boolean' ? answer : null]);
}
